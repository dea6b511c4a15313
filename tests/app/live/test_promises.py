"""Simulated misbehaviour against the six promises. benchmarks/advice runs thousands of seeds."""

import numpy as np
import pytest

from benchmarks.advice.promises import try_scenario
from benchmarks.advice.scenarios import FAMILIES, START, Fault, Scenario, scenario
from forecasting.issued import Reason
from forecasting.issuing import forecaster
from forecasting.issuing.assessment import alert_evidence
from forecasting.observations import gauges
from forecasting.site import DAY, HOUR, MINUTE

pytestmark = pytest.mark.xdist_group("promises")
NOON = START + 12 * HOUR
RELEASED_IN_0_1 = {
    "flat high flow": Scenario(
        1,
        NOON,
        lasts=5 * HOUR,
        family="arimax",
        pumping=(NOON, NOON + DAY, 7000),
        faults=[Fault("inflow", "stuck", NOON, NOON + DAY, 7000)],
    ),
    "lost in a storm that the gauge misses": Scenario(
        2,
        NOON,
        lasts=6 * HOUR,
        family="arimax",
        storm_at=NOON,
        faults=[
            Fault("rain", "zeros", START, NOON + DAY),
            Fault("inflow", "lost", NOON + 2 * HOUR, NOON + DAY),
        ],
    ),
    "late and just above": Scenario(
        4,
        NOON,
        lasts=6 * HOUR,
        family="arimax",
        inflow_delay=20 * MINUTE,
        pumping=(NOON, NOON + DAY, 5300),
    ),
}


@pytest.fixture(scope="module")
def templates(tmp_path_factory):
    return tmp_path_factory.mktemp("templates")


LOOK_ALIKES = (162, 249, 373, 802, 978, 984, 1166, 1224, 1262, 1505, 1517, 1621, 1912)
"""Seeds in which one fault hides another, or passes for it."""
SLOW_SEEDS = [pytest.param(seed, marks=pytest.mark.slow) for seed in (*range(5, 40), *LOOK_ALIKES)]


@pytest.mark.parametrize("seed", [*range(5), *SLOW_SEEDS])
def test_no_promise_is_broken(templates, seed):
    families = FAMILIES if seed >= 5 else FAMILIES[:-1]  # `auto` is slow to train
    breaches, _ = try_scenario(templates, scenario(seed, families))
    assert not breaches, f"seed {seed}: {breaches[0]}"


def rule_of_0_1(times, recent, inputs, chance, p_exceed, site):
    """High flow was judged from the last two steps, and dry rain data allowed a release."""
    above, newest_is_empty = recent.flow > site.ats.threshold, np.isnan(recent.flow[:, -1])

    def held_above(steps):
        before = above[:, :-1][:, -steps:].all(axis=1)
        return np.where(newest_is_empty, before, above[:, -steps:].all(axis=1))

    surely_dry = (inputs.reasons & Reason.RAIN_MISSING == 0) & ~recent.wet[:, -1]
    may_release = surely_dry | (np.isfinite(chance) & (inputs.reasons & Reason.FLOW_MISSING == 0))
    return alert_evidence(times, recent, inputs, chance, p_exceed, site)._replace(
        sustained=held_above(site.steps_in(site.ats.sustain)),
        step_above=held_above(1),
        sound=may_release,
        confirmed_low=may_release,
        still=np.zeros(len(chance), dtype=bool),
    )


@pytest.mark.parametrize("name", RELEASED_IN_0_1)
def test_the_checker_catches_the_rule_of_release_0_1(templates, monkeypatch, name):
    assert try_scenario(templates, RELEASED_IN_0_1[name])[0] == []

    monkeypatch.setattr(forecaster, "alert_evidence", rule_of_0_1)
    monkeypatch.setattr(gauges, "_missed_by_all", lambda rain, *_: np.zeros(rain.shape, bool))
    breaches, _ = try_scenario(templates, RELEASED_IN_0_1[name])
    assert {1, 2} & {breach.promise for breach in breaches}
