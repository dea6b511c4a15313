from dataclasses import replace

import numpy as np
import pytest

from app.intake.ingest import Values, rain_forecast, receive, receive_rain_forecasts
from app.live import cycle, inputs
from db import forecasts, outbox
from db.records import load_record
from db.tables import metadata
from forecasting.issued import Reason
from forecasting.issuing.cycle_state import CycleState
from forecasting.issuing.forecaster import Forecaster
from forecasting.observations.record import Readings
from forecasting.site import HOUR, MINUTE
from tests.forecasting.trained import training
from tests.plants import STORM, edited, record
from tests.service import PLANT, wait_for

BEFORE = STORM - HOUR
HOOK = """
[notify.hook]
kind = "webhook"
url = "http://127.0.0.1:9/"
secret.env = "UNUSED"
"""


def without(*names, since):
    source = record()
    for name in names:
        series = source.series(name)
        kept = series.where(series.times <= since)
        source = replace(source, readings={**source.readings, name: kept})
    return source


def everything(harness):
    with harness.context.database.read() as connection:
        return {t.name: connection.execute(t.select()).all() for t in metadata.sorted_tables}


def untidy():
    """Flow that is three hours late for a stretch, and a reading corrected 40 minutes on."""
    flow = record().series("inflow")
    held_up = (flow.times > BEFORE - HOUR) & (flow.times <= BEFORE - 20 * MINUTE)
    arrivals = np.where(held_up, STORM + HOUR + 240, flow.arrivals)
    mended = Readings.of(
        [*flow.times, STORM], [*flow.values, 3500.0], [*arrivals, STORM + 40 * MINUTE]
    )
    return replace(record(), readings={**record().readings, "inflow": mended})


@pytest.mark.parametrize("family", ["arimax", "auto"])
def test_live_forecasts_equal_the_hindcast_even_with_late_and_corrected_readings(
    make_harness, database_url, family
):
    harness = make_harness(database_url, BEFORE, untidy(), family=family)
    harness.run(STORM + 2 * HOUR)
    site, times = harness.context.sites["demo"], np.arange(BEFORE, harness.now + 1, 600)
    with harness.context.database.read() as connection:
        stored = load_record(connection, "demo", harness.context.sensors["demo"].values())

    hindcast, _ = Forecaster(site, training(family).fitted).issue(stored, CycleState(), times)

    live = forecasts.as_issued(harness.forecasts()[::5], site)
    np.testing.assert_array_equal(live.times, times)
    np.testing.assert_allclose(live.mean, hindcast.mean, rtol=1e-6)
    np.testing.assert_allclose(live.quantiles, hindcast.quantiles, rtol=1e-6)


def test_changing_later_data_changes_nothing_issued_by_then(make_harness, tmp_path):
    cut, changed = STORM + 24 * MINUTE, record()
    for name in changed.readings:
        changed = edited(changed, name, cut, np.inf, lambda values: 2 * values + 1)
    runs = []
    for number, source in enumerate((record(), changed)):
        harness = make_harness(f"sqlite:///{tmp_path}/{number}.db", STORM, source, family="arimax")
        harness.player.feed(STORM + 3 * HOUR)  # the future is in the database all along
        for time in range(STORM, cut + 121, 120):
            harness.service.cycle("demo", time)
        runs.append(harness.forecasts())

    assert runs[0][:-1] == runs[1][:-1]
    assert runs[0][-1].packed != runs[1][-1].packed


@pytest.mark.slow
def test_a_restart_changes_nothing(make_harness, database_url, tmp_path):
    steady = make_harness(f"sqlite:///{tmp_path}/steady.db", BEFORE, family="auto")
    steady.run(STORM + 2 * HOUR)
    shaken = make_harness(database_url, BEFORE, family="auto")
    for stop in (STORM - 600, STORM + 240, STORM + HOUR + 360, STORM + 2 * HOUR):
        shaken.run(stop)
        shaken.restart()

    assert shaken.forecasts() == steady.forecasts()
    assert shaken.alerts() == steady.alerts() != []


def test_cycles_missed_while_down_are_caught_up(make_harness, tmp_path):
    steady, down = (
        make_harness(f"sqlite:///{tmp_path}/{n}.db", BEFORE, family="auto") for n in "ab"
    )
    steady.run(STORM + HOUR, every=600)
    down.run(BEFORE)
    down.player.feed(STORM + HOUR)
    down.run(STORM + HOUR)

    caught_up, expected = (forecasts.leads(b.forecasts()[-1]).quantiles for b in (down, steady))
    np.testing.assert_allclose(caught_up, expected, rtol=1e-6)


def test_running_a_cycle_twice_changes_nothing(make_harness, database_url):
    harness = make_harness(database_url, STORM + 2 * HOUR, settings=PLANT + HOOK, family="arimax")
    assert harness.service.cycle("demo", harness.now)
    before = everything(harness)

    assert not harness.service.cycle("demo", harness.now)
    harness.context.clock.time += 30
    assert not harness.service.cycle_now("demo")
    assert everything(harness) == before


def test_a_cycle_on_demand_takes_in_what_has_just_arrived(make_harness, sqlite_url):
    harness = make_harness(sqlite_url, BEFORE)
    harness.run(BEFORE)
    harness.context.clock.time += 31
    receive(harness.context, "demo", [Values("inflow", [harness.now - 1], [3333.0])])

    assert harness.service.cycle_now("demo")
    assert harness.scada()["flow"] == 3333

    harness.context.clock.time += 1
    nowcast = rain_forecast(harness.now, harness.now, [harness.now + 600], [2.0])
    receive_rain_forecasts(harness.context, "demo", "push", [nowcast])
    assert harness.service.cycle_now("demo")


def test_a_failure_late_in_a_cycle_stores_none_of_it(make_harness, database_url, monkeypatch):
    harness = make_harness(database_url, STORM + 2 * HOUR, settings=PLANT + HOOK)
    monkeypatch.setattr(cycle, "queue_forecast", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        harness.service.cycle("demo", harness.now)

    assert harness.forecasts() == []
    assert [alert.kind for alert in harness.alerts()] == ["cycle_failed"]
    with harness.context.database.read() as connection:
        assert [m.payload["type"] for m in outbox.pending(connection, "hook")] == [
            "cycle_failed.raised"
        ]

    monkeypatch.undo()
    harness.run(harness.now + 10 * MINUTE)
    assert [a.kind for a in harness.alerts() if a.released_at is None] == ["ats"]


def test_one_failing_site_does_not_stop_another(make_harness, sqlite_url, monkeypatch):
    harness = make_harness(sqlite_url, BEFORE, settings=PLANT + PLANT.replace("demo", "other"))
    real = inputs.load_record
    monkeypatch.setattr(
        inputs, "load_record", lambda c, site, *a: real(c, site, *a) if site == "other" else 1 / 0
    )

    with harness.service.running():
        wait_for(lambda: harness.scada("other")["valid"] and harness.alerts("cycle_failed"))

    assert harness.scada("demo")["valid"] == 0


def test_a_storm_raises_one_alert_ahead_of_the_flow_and_releases_it_after(make_harness, sqlite_url):
    harness = make_harness(sqlite_url, BEFORE, family="auto")
    harness.run(STORM + 9 * HOUR, every=600)
    flow = record().series("inflow")
    high = flow.times[(flow.values > 5000) & (abs(flow.times - STORM) < 9 * HOUR)]

    (alert,) = harness.alerts("ats")
    assert STORM <= alert.raised_at <= high[0] - 15 * MINUTE
    assert alert.released_at > high[-1]
    assert alert.details["expected_peak"] > 5000
    assert 0 < alert.details["probability"] <= 1
    assert "expected at" in alert.message


def test_with_no_model_measured_flow_raises_the_alert(make_harness, sqlite_url):
    harness = make_harness(sqlite_url, STORM)
    harness.run(STORM + 2 * HOUR)

    assert harness.forecasts()[-1].reasons == Reason.NO_MODEL
    assert [harness.scada()[key] for key in ("valid", "degraded", "ats_active")] == [1, 1, 1]


@pytest.mark.parametrize(
    ("lost", "hours", "reasons", "valid"),
    [
        (["rain"], 3, Reason.RAIN_MISSING, 1),
        (["upstream"], 3, Reason.UPSTREAM_MISSING, 1),
        (["inflow"], 1, Reason.FLOW_MISSING, 0),
        (["inflow"], 3, Reason.FLOW_MISSING, 0),
        (["inflow", "rain"], 1.2, Reason.FLOW_MISSING | Reason.RAIN_MISSING, 0),
    ],
)
def test_it_degrades_openly(make_harness, sqlite_url, lost, hours, reasons, valid):
    harness = make_harness(
        sqlite_url, BEFORE, without(*lost, since=BEFORE - hours * HOUR), family="arimax"
    )
    harness.run(BEFORE + 10 * MINUTE)

    assert harness.forecasts()[-1].reasons == reasons
    assert len(forecasts.leads(harness.forecasts()[-1]).mean) == 18
    assert (harness.scada()["valid"], harness.scada()["degraded"]) == (valid, 1)
    assert [alert.details["series"] for alert in harness.alerts("sensor")] == [lost]


def test_scada_turns_invalid_when_cycles_stop(make_harness, sqlite_url):
    harness = make_harness(sqlite_url, BEFORE, family="arimax")
    harness.run(BEFORE)
    assert (harness.scada()["valid"], harness.scada()["degraded"]) == (1, 0)

    harness.context.clock.time += 7 * MINUTE
    assert [harness.scada()[key] for key in ("valid", "degraded", "age_s")] == [0, 1, 420]


def test_an_alert_is_not_released_for_lack_of_data(make_harness, sqlite_url):
    gone = without("inflow", "upstream", "rain", since=STORM + 2 * HOUR)
    harness = make_harness(sqlite_url, STORM + 2 * HOUR, gone)
    harness.run(STORM + 6 * HOUR, every=600)

    assert (harness.scada()["valid"], harness.scada()["ats_active"]) == (0, 1)


def test_a_model_survives_a_new_series_but_not_the_loss_of_its_own(make_harness, tmp_path):
    more = PLANT + 'series.gauge = { role = "rain", unit = "mm" }\n'
    harness = make_harness(f"sqlite:///{tmp_path}/more.db", BEFORE, settings=more, family="arimax")
    harness.run(BEFORE)
    assert harness.forecasts()[-1].reasons == 0

    fewer = PLANT.replace('"upstream",', '"upstream", forecast_input = false,')
    harness = make_harness(
        f"sqlite:///{tmp_path}/fewer.db", BEFORE, settings=fewer, family="arimax"
    )
    harness.run(BEFORE)
    assert harness.forecasts()[-1].reasons == Reason.MODEL_FAILED
    assert "upstream" in harness.alerts("model_degraded")[0].message
