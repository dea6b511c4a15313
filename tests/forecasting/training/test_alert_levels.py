"""The alert's levels, learnt from made-up chances of known worth."""

from dataclasses import replace

import numpy as np

from forecasting.ats.events import judge_alert
from forecasting.simulation.plant import SITE
from forecasting.training.alert_levels import learn_levels
from tests.plants import START

STEP_OF_DAY = np.arange(144 * 30) % 144
TIMES = START + SITE.step * np.arange(len(STEP_OF_DAY))
FLOW = np.where((STEP_OF_DAY >= 100) & (STEP_OF_DAY < 112), 8000.0, 2000.0)


def during(first, stop):
    return (first <= STEP_OF_DAY) & (stop > STEP_OF_DAY)


def test_a_forecast_that_foresees_every_event_raises_the_alert():
    levels, tradeoff = learn_levels(TIMES, 0.9 * during(95, 110), FLOW, SITE)
    assert not levels.by_rule
    assert (tradeoff[0]["in_time"], tradeoff[0]["false_alarms"]) == (30, 0)


def test_one_that_only_cries_wolf_gives_way_to_the_threshold_rule_unless_overruled():
    levels, _ = learn_levels(TIMES, 1.0 * during(20, 30), FLOW, SITE)
    assert levels.by_rule
    assert not levels.overridden_by(replace(SITE.ats, raise_probability=0.4)).by_rule


def test_a_few_events_are_no_ground_for_giving_way():
    days = slice(144 * 5)
    assert not learn_levels(TIMES[days], 1.0 * during(20, 30)[days], FLOW[days], SITE)[0].by_rule


def test_an_alert_that_comes_back_within_two_hours_is_a_flap():
    active = during(10, 20) | during(32, 40) | during(53, 60)
    assert judge_alert(active, [], SITE)["flaps"] == 30
