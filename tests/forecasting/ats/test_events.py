"""The ATS table, on cases worked by hand and against the independent scorer."""

import runpy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting.ats.events import exceedances, ready_table
from forecasting.simulation.plant import SITE
from forecasting.site import HOUR, AtsRules
from tests.plants import START
from tests.shared_data import SHARED

SCORER = SHARED / "tools" / "score.py"
TIMES = START + SITE.step * np.arange(100)


def on(*spans):
    rows = np.zeros(len(TIMES), dtype=bool)
    for first, last in spans:
        rows[first : last + 1] = True
    return rows


def high(*spans):
    return np.where(on(*spans), 6000.0, 2000.0)


def test_a_brief_spike_is_no_event_and_close_events_are_one():
    flow = high((5, 6), (20, 22), (39, 45), (63, 70))
    assert exceedances(flow, SITE) == [(20, 45), (63, 70)]


@pytest.mark.parametrize(
    ("raised", "in_time", "late", "false_alarms"),
    [(40, 0, 1, 1), (41, 1, 0, 0), (48, 1, 0, 0), (49, 0, 1, 0), (61, 0, 0, 1)],
)
def test_a_warning_is_in_time_from_90_to_15_minutes_before(raised, in_time, late, false_alarms):
    table = ready_table(TIMES, on((raised, 65)), high((50, 60)), SITE)
    assert (table["in_time"], table["late"], table["false_alarms"]) == (in_time, late, false_alarms)


def test_a_slower_plant_needs_an_earlier_warning():
    slow = replace(SITE, ats=AtsRules(5000, activation=HOUR))
    assert ready_table(TIMES, on((46, 60)), high((50, 60)), slow)["in_time"] == 0
    assert ready_table(TIMES, on((38, 60)), high((50, 60)), slow)["median_lead_min"] == 120


def test_times_without_an_issue_keep_their_place():
    kept = ~on((43, 46))
    table = ready_table(TIMES[kept], on((40, 60))[kept], high((50, 60))[kept], SITE)
    assert (table["false_alarms"], table["median_lead_min"]) == (1, 30)
    assert ready_table(TIMES[:0], on()[:0], high()[:0], SITE)["events"] == 0


@pytest.mark.skipif(not SCORER.exists(), reason="the independent scorer is not here")
@pytest.mark.parametrize("step", [300, 600, 1200])
def test_the_table_equals_the_independent_scorers(step):
    rng, times = np.random.default_rng(step), START + step * np.arange(6000)
    wander = np.convolve(rng.normal(size=6020), np.hanning(21), "valid")
    flow = np.where(rng.random(6000) < 0.02, np.nan, 2000 + 800 * wander)
    alert = np.roll(wander, -3) + rng.normal(0, 0.7, 6000) > 3
    index = pd.to_datetime(times, unit="s", utc=True)

    scorer = runpy.run_path(str(SCORER))["alert_scores"]
    expected = scorer(pd.Series(alert, index), pd.Series(flow, index), 5000)

    assert min(expected["in_time"], expected["late"], expected["false_alarms"]) > 0
    changes = np.diff(alert.astype(int), prepend=0)
    raised, released = times[changes > 0], times[changes < 0]
    expected["flaps"] = sum(((released < t) & (released >= t - 7200)).any() for t in raised)
    assert ready_table(times, alert, flow, replace(SITE, step=step)) == pytest.approx(expected)
