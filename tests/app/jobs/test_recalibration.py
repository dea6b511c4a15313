"""The live service retrains by itself."""

import pytest

from app.jobs.queue import live_future_rain
from db import jobs, models
from forecasting.observations.record import InputRecord
from forecasting.site import DAY, HOUR
from tests.plants import START, TRAINED_UNTIL, record
from tests.service import PLANT, wait_for


@pytest.mark.slow
def test_a_new_plant_gets_a_model_at_midnight_and_the_decision_is_recorded(
    make_harness, sqlite_url
):
    midnight = START + 14 * DAY
    harness = make_harness(sqlite_url, midnight - 240)
    harness.run(midnight + 240)
    with harness.serving() as api:
        wait_for(lambda: api.get("/admin/jobs/1").json()["finished_at"], timeout=400)
    harness.run(midnight + 600)

    with harness.context.database.read() as connection:
        (job,), (model,) = (
            jobs.page(connection, "demo", None, 9),
            models.page(connection, "demo", None, 9),
        )
    assert (job.state, job.until, model.decision["activated"]) == ("succeeded", midnight, True)
    assert model.trained_until <= midnight
    assert (harness.forecasts()[-1].family, harness.forecasts()[-1].reasons) == ("auto", 0)


def test_the_first_model_is_asked_for_a_day_after_the_first_reading(make_harness, sqlite_url):
    first = START + 9 * HOUR
    source = InputRecord({name: r.where(r.times >= first) for name, r in record().readings.items()})
    harness = make_harness(sqlite_url, first + DAY - 240, source)
    harness.run(first + DAY + 240)
    with harness.context.database.read() as connection:
        assert [job.until for job in jobs.unfinished(connection)] == [first + DAY]


def test_recalibration_can_be_turned_off(make_harness, sqlite_url):
    harness = make_harness(
        sqlite_url, TRAINED_UNTIL - 120, settings=PLANT + "recalibration.enabled = false"
    )
    harness.run(TRAINED_UNTIL + 120)
    with harness.context.database.read() as connection:
        assert jobs.unfinished(connection) == []


def test_a_model_is_trained_for_rain_forecasts_only_while_they_come(make_harness, sqlite_url):
    site = make_harness(sqlite_url, START).context.settings.sites["demo"]
    assert live_future_rain(site, record(), TRAINED_UNTIL) == "stored"
    assert live_future_rain(site, record(), START + 3 * DAY) == "none"
    assert live_future_rain(site, record(), START + 60 * DAY) == "none"
    assert live_future_rain(site, InputRecord(record().readings), TRAINED_UNTIL) == "none"
