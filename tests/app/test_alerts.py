"""Conditions other than ATS, and the chasing of unacknowledged alerts."""

import numpy as np
import pytest

from app.alerts.lifecycle import acknowledge, follow_up, shelve
from db import outbox
from forecasting.errors import InputError
from forecasting.site import HOUR, MINUTE
from tests.plants import STORM, edited, record
from tests.service import PLANT

DRY = STORM - 8 * HOUR
WET = STORM + 2 * HOUR


def channel(name, extra=""):
    return f'[notify.{name}]\nkind = "apprise"\nurl = "json://127.0.0.1:9"\n{extra}\n'


ROUTED = PLANT + channel("desk") + channel("boss", "escalation = true")


def heard(bench, name):
    with bench.context.database.read() as connection:
        return [message.payload["type"] for message in outbox.pending(connection, name)]


def wait(bench, minutes):
    for _ in range(minutes):
        bench.context.clock.time += MINUTE
        follow_up(bench.context)


def test_a_flatline_raises_one_alert_and_clears(make_bench, sqlite_url):
    stuck = edited(record(), "upstream", DRY, DRY + 2 * HOUR, lambda values: 777.0)
    bench = make_bench(sqlite_url, DRY, stuck, ROUTED)
    bench.run(DRY + 3 * HOUR)

    (alert,) = bench.alerts()
    assert (alert.kind, alert.subject, alert.details) == (
        "sensor",
        "upstream",
        {"state": "flatline"},
    )
    assert (alert.raised_at, alert.released_at) == (DRY + 50 * MINUTE, DRY + 122 * MINUTE)
    assert heard(bench, "desk") == ["sensor.raised", "sensor.released"]


def test_sensors_get_a_cycle_to_catch_up_after_downtime(make_bench, sqlite_url):
    bench = make_bench(sqlite_url, DRY)
    bench.run(DRY)
    bench.context.clock.time = DRY + 2 * HOUR
    bench.service.cycle("demo", bench.now)
    bench.player.feed(DRY + 2 * HOUR + 120)
    bench.run(bench.now)

    assert [forecast.trusted for forecast in bench.forecasts()] == [True, False, True]
    assert bench.alerts() == []


def test_flow_far_outside_its_band_raises_one_alert(make_bench, sqlite_url):
    blocked = edited(record(), "inflow", DRY + HOUR, np.inf, lambda values: values / 20)
    bench = make_bench(sqlite_url, DRY, blocked, family="arimax")
    bench.run(DRY + 3 * HOUR, every=600)

    (alert,) = bench.alerts("flow_anomaly")
    assert alert.details["side"] == "below"


def test_overflow_risk_is_alerted_and_reaches_scada(make_bench, sqlite_url):
    basin = """[sites.demo.basin]
    capacity = 2000
    outflow = 6000
    level_series = "basin"
    full_level = 4
    unit_cost = 3
    """
    bench = make_bench(sqlite_url, STORM - HOUR, settings=PLANT + basin, family="arimax")
    bench.run(STORM - HOUR)
    assert bench.scada()["overflow_probability"] < 0.1

    bench.run(WET, every=600)
    scada = bench.scada()
    assert len(bench.alerts("overflow")) == 1
    assert scada["overflow_probability"] > 0.9
    assert scada["overflow_cost"] == pytest.approx(3 * scada["overflow_volume"], abs=1)


def test_an_unacknowledged_alert_is_chased_once_and_then_escalated(make_bench, database_url):
    bench = make_bench(database_url, WET, settings=ROUTED)
    bench.run(WET)
    wait(bench, 19)
    assert (heard(bench, "desk"), heard(bench, "boss")) == (["ats.raised", "ats.reminder"], [])

    wait(bench, 60)
    assert heard(bench, "desk") == ["ats.raised", "ats.reminder", "ats.escalated"]
    assert heard(bench, "boss") == ["ats.escalated"]


def test_acknowledging_ends_the_chase_and_the_first_note_stands(make_bench, database_url):
    bench = make_bench(database_url, WET, settings=ROUTED)
    bench.run(WET)
    acknowledge(bench.context, bench.alerts()[0], "night shift", "ATS started")
    again = acknowledge(bench.context, bench.alerts()[0], "day shift", "seen")
    wait(bench, 30)

    assert heard(bench, "desk") == ["ats.raised"]
    assert (again.acknowledged_by, again.note) == ("night shift", "ATS started")


def test_shelving_is_limited_and_covers_a_fault_that_comes_back(make_bench, sqlite_url):
    source = record()
    for since in (DRY, DRY + 2 * HOUR):
        source = edited(source, "upstream", since, since + 90 * MINUTE, lambda values: np.nan)
    bench = make_bench(sqlite_url, DRY + 50 * MINUTE, source, ROUTED)
    bench.run(DRY + HOUR)
    with pytest.raises(InputError, match="at most 1440 minutes"):
        shelve(bench.context, bench.alerts()[0], "operator", 1441, None)

    shelve(bench.context, bench.alerts()[0], "operator", 130, "being cleaned")
    bench.run(DRY + 3 * HOUR, every=600)
    wait(bench, 9)
    assert (len(bench.alerts()), heard(bench, "desk")) == (2, ["sensor.raised", "sensor.released"])

    wait(bench, 1)
    assert heard(bench, "desk")[2:] == ["sensor.raised"]


def test_channels_hear_only_their_kinds_and_sites(make_bench, sqlite_url):
    settings = PLANT + PLANT.replace("demo", "other")
    settings += channel("fitter", 'kinds = ["sensor"]') + channel("north", 'sites = ["other"]')
    bench = make_bench(sqlite_url, WET, settings=settings)
    bench.run(WET)

    assert (heard(bench, "fitter"), heard(bench, "north")) == ([], ["ats.raised"])
