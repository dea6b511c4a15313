"""The pretrained network and its memory, on made-up flows whose truth is known."""

from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
import scoringrules
from scipy.signal import lfilter

from forecasting.issued import LEVELS, MEDIAN
from forecasting.models.base import Executor
from forecasting.models.capacity import likely_limit
from forecasting.models.pretrained import adapted
from forecasting.models.pretrained.examples import joined
from forecasting.models.pretrained.layout import DAILY_KNOTS, USUAL_GAINS, VALUE
from forecasting.models.pretrained.memory import Memory, highest_days
from forecasting.models.pretrained.network import PretrainedNetwork
from forecasting.models.pretrained.runoff import ExpectedRunoff
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.simulation.plant import SITE
from forecasting.site import DAY, HOUR, AtsRules, Sensor, Site
from forecasting.training.pretraining import pretrain, sewer_examples
from tests.plants import START, history

STEP, COUNT = 1800, 48 * 90
TIMES = START + STEP * np.arange(1, COUNT + 1)
PATTERN = 200 * np.sin(2 * np.pi * TIMES / DAY)


def showers(seed):
    return np.repeat(np.maximum(np.random.default_rng(seed).normal(-2, 1.2, COUNT // 4), 0), 4)


def sewer(water, most=np.inf):
    runoff = lfilter([0, 0.09], np.poly([0.7, 0.7]), water) * 1500
    return np.minimum(1000 + PATTERN + runoff, most) * np.random.default_rng(1).normal(
        1, 0.01, COUNT
    )


def remembered(flow, *gauges, temperature=np.nan):
    """The site, and its memory after each step."""
    sensors = [Sensor(f"rain {k}", "rain", "rain_depth") for k in range(len(gauges))]
    site = Site(
        "", "UTC", (Sensor("q", "inflow", "flow"), *sensors), AtsRules(1500), STEP, 6 * HOUR
    )
    rain, none = np.column_stack(gauges)[None], np.zeros((1, COUNT))
    steps = ObservedSteps(
        *(TIMES[None], TIMES[None], flow[None], np.empty((1, COUNT, 0)), rain, rain.mean(axis=2)),
        *(none > 0, none, none + temperature),
    )
    return site, Memory(site).advance(Memory(site).initial_state()[None], steps)[0]


def outlook(rows, rain=None):
    later = np.asarray(rows)[:, None] + np.arange(1, 13)
    depths = np.full(later.shape, np.nan) if rain is None else rain[later]
    return Outlook(TIMES[later], TIMES[later], depths, later[:, 0])


def forecast(site, states, rows):
    network = PretrainedNetwork.load()
    return adapted.forecast(network, site, states[rows], outlook(rows), np.arange(1, 13))


def test_the_memory_learns_the_daily_pattern_and_the_response_to_rain():
    site, states = remembered(sewer(showers(0)), showers(0))
    known, late = Memory(site).read(states), slice(-1000, None)
    daily, runoff = known.patterns["daily"][-1, :, VALUE], sewer(showers(0)) - 1000 - PATTERN

    truth = 200 * np.sin(2 * np.pi * np.arange(DAILY_KNOTS) / DAILY_KNOTS)
    np.testing.assert_allclose(daily - daily.mean(), truth, atol=30)
    assert np.std(known.runoff["flow"][late] - runoff[late]) < 0.15 * runoff[late].std()


def test_the_runoff_that_it_expects_is_what_it_has_once_that_rain_has_fallen():
    rain = showers(0)
    site, states = remembered(sewer(rain), rain)
    row, leads = int(np.flatnonzero(rain[:-20] > 0)[-1]) - 3, np.arange(1, 13)
    known = Memory(site).read(states)
    known.runoff["gains"][row, 13:-1] = -known.flow["scale"][row] * USUAL_GAINS[13:]
    routed = ExpectedRunoff.of(Memory(site).read(states[[row]]), outlook([row], rain), STEP, leads)

    gains = known.runoff["gains"][row, :13] + known.flow["scale"][row] * USUAL_GAINS[:13]
    expected = known.runoff["terms"][row + leads, :13] @ gains
    np.testing.assert_allclose((routed.receding + routed.of_forecast)[0], expected, atol=1e-3)


def test_a_gauge_far_from_the_catchment_loses_its_weight():
    site, states = remembered(sewer(showers(0)), showers(2), showers(0))
    far, near = Memory(site).read(states).gauges["weight"][-1]
    assert far < 0.1 * near


def test_snow_is_held_back_until_it_melts():
    rain, degrees = showers(0), np.full(COUNT, 8.0)
    rain[-300:], rain[-200:-190], degrees[-220:-100] = 0, 2.0, -6
    water = rain * (degrees > 0)
    water[-100:-60] = 0.5
    site, told = remembered(sewer(water), rain, temperature=degrees)
    _, untold = remembered(sewer(water), rain)

    def error(states, row):
        median = forecast(site, states, [row])[0, :, MEDIAN]
        return np.abs(median - sewer(water)[row + 1 : row + 13]).mean()

    assert Memory(site).read(told).weather["snow"][-101] == pytest.approx(20)
    assert error(told, COUNT - 200) < 0.5 * error(untold, COUNT - 200)
    assert error(told, COUNT - 100) < error(untold, COUNT - 100)


def test_forecasts_stay_near_a_limit_that_the_flow_has_shown():
    flow = sewer(showers(0), most=1700)
    site, states = remembered(flow, showers(0))
    rows = 2000 + np.flatnonzero(showers(0)[2000:-20] > 0.7)
    limit = likely_limit(highest_days(Memory(site).read(states).flow), site.ats.threshold)

    assert np.isinf(limit[:48]).all()
    assert flow.max() * 0.99 < limit[-1] < flow.max() * 1.03
    assert forecast(site, states, rows)[..., MEDIAN].max() < 1850
    assert forecast(site, states, rows)[:, :4, 0].min() > 600


def test_a_replay_gives_the_states_of_the_live_cycle():
    memory, rows = Memory(SITE), np.arange(0, 2500, 2)
    expected = history()[:2500].states(memory)
    found = np.full((len(rows), memory.size), np.nan)
    for part, states in memory.replay(history(), rows):
        found[part] = states
    np.testing.assert_array_equal(found, expected[rows])


def unseen(count):
    return joined([sewer_examples(np.random.default_rng([99, sewer])) for sewer in range(count)])


def test_the_slopes_are_those_of_the_loss():
    examples, rng = unseen(1), np.random.default_rng(0)
    network = PretrainedNetwork.load()
    network = replace(network, layers=[layer.astype(float) for layer in network.layers])
    for k, slope in enumerate(network.loss_and_slopes(examples)[1]):
        nudge, losses = 1e-8 * rng.standard_normal(slope.shape), []
        for sign in (1, -1):
            layers = [
                layer + sign * nudge if n == k else layer for n, layer in enumerate(network.layers)
            ]
            losses.append(replace(network, layers=layers).loss_and_slopes(examples)[0])
        assert (losses[0] - losses[1]) / 2 == pytest.approx(np.vdot(slope, nudge), rel=1e-3)


def test_the_shipped_weights_are_small_skilful_and_honest_on_unseen_simulated_sewers():
    examples = unseen(30)
    known = np.isfinite(examples.changes)
    quantiles, changes = (
        PretrainedNetwork.load().predict(examples.inputs)[known],
        examples.changes[known],
    )
    scores = scoringrules.crps_quantile(changes, quantiles[:, :-1], LEVELS)

    assert len((files("forecasting.models.pretrained") / "prior.npz").read_bytes()) < 10e6
    assert scores.mean() < 0.45 * np.abs(changes).mean()
    np.testing.assert_allclose(
        (changes[:, None] < quantiles[:, :-1]).mean(axis=0), LEVELS, atol=0.04
    )


def test_pretraining_is_seeded_and_learns(tmp_path):
    pretrain(1, 6, 40, Executor()).save(tmp_path / "weights.npz")
    stored, again = PretrainedNetwork.load(tmp_path / "weights.npz"), pretrain(1, 6, 40, Executor())
    for ours, theirs in zip(stored.layers, again.layers, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    start, examples = pretrain(1, 6, 1, Executor()), unseen(5)
    assert stored.loss_and_slopes(examples)[0] < 0.9 * start.loss_and_slopes(examples)[0]
