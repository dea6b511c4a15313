"""The verdict, on storms whose warnings are known by construction."""

import numpy as np

from forecasting.scores.verdict import verdict
from forecasting.simulation.plant import SITE
from tests.plants import START

ROWS = np.arange(600)
TIMES = START + SITE.step * ROWS
ONSETS = (50, 150, 250, 350, 450)


def on(*spans):
    return np.any([(first <= ROWS) & (stop > ROWS) for first, stop in spans], axis=0)


FLOW = np.where(on(*[(onset, onset + 12) for onset in ONSETS], (550, 551)), 8000.0, 2000.0)


def test_an_early_alert_is_not_late_and_the_median_takes_in_every_storm():
    alert = on((44, 62), (140, 162), (249, 262), (352, 362), (500, 506))
    judged = verdict(TIMES, alert, FLOW, SITE)

    assert [(s["timing"], s["warning_min"], s["gain_min"]) for s in judged["every_storm"]] == [
        ("in_time", 60, 60),
        ("early", 100, 100),
        ("late", 10, 10),
        ("late", -20, -20),
        ("missed", None, None),
    ]
    assert judged["alert"] == {
        "in_time": 1,
        "early": 1,
        "late": 2,
        "missed": 1,
        "median_warning_min": 10,
        "false_alarms": 2,
        "needless_hours": 7 / 6,
    }
    assert judged["median_gain_min"] == 10


def test_the_threshold_rule_starts_at_each_onset_and_at_a_spike():
    rule = verdict(TIMES, on((0, 0)), FLOW, SITE)["rule"]
    assert (rule["late"], rule["median_warning_min"], rule["false_alarms"]) == (5, 0, 1)
    assert rule["needless_hours"] == (SITE.ats.activation + SITE.ats.min_run) / 3600
