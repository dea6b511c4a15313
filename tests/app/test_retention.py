import pytest
import sqlalchemy as sa

from app.retention import Retention
from db import tables
from forecasting.site import DAY, HOUR
from tests.plants import START
from tests.service import PLANT

NOW = START + 4 * DAY
RULES = 'retention = { every_cycle = "1d", every_step = "3d" }\n'


@pytest.fixture
def bench(make_bench, database_url):
    """One real forecast, copied to every cycle of four days."""
    bench = make_bench(database_url, NOW, settings=RULES + PLANT)
    bench.run(NOW)
    row = dict(bench.forecasts()[0]._mapping)
    with bench.context.database.write() as connection:
        copies = [row | {"issued_at": time} for time in range(START, NOW, 120)]
        connection.execute(tables.forecasts.insert(), copies)
    return bench


def count_readings(bench):
    with bench.context.database.read() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(tables.readings))


def test_old_forecasts_are_thinned_in_two_stages_and_readings_are_kept(bench):
    readings, retention = count_readings(bench), Retention(bench.context)

    removed = retention.thin()

    kept = [
        *range(START, NOW - 3 * DAY, HOUR),
        *range(NOW - 3 * DAY, NOW - DAY, 600),
        *range(NOW - DAY, NOW + 1, 120),
    ]
    assert [row.issued_at for row in bench.forecasts()] == kept
    assert removed == 4 * 720 + 1 - len(kept)
    assert count_readings(bench) == readings
    assert retention.thin() == Retention(bench.context).thin() == 0

    bench.player.feed(NOW + HOUR)
    assert retention.thin() == (30 - 6) + (6 - 1)


def test_a_clock_set_years_ahead_removes_nothing_more(bench):
    Retention(bench.context).thin()
    bench.context.clock.time += 3650 * DAY
    assert Retention(bench.context).thin() == 0
