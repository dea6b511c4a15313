"""The numerics under `auto`, each against a closed form or an independent implementation."""

from dataclasses import replace
from functools import cache

import lightgbm
import numpy as np
import pytest
from scipy.linalg import solve_toeplitz
from scipy.signal import lfilter
from scipy.special import ndtri

from forecasting.issued import LEVELS
from forecasting.models import rhythm
from forecasting.models.auto import trees
from forecasting.models.auto.blend import band_stretch, blend_weights
from forecasting.models.auto.encoder import Encoder
from forecasting.models.auto.learners import Learners
from forecasting.models.auto.linear import HALF_LIVES, choose_half_life, fit_linear
from forecasting.models.auto.network import BATCH, Network
from forecasting.models.auto.scenarios import Scenarios
from forecasting.models.auto.tracker import ROUTING_TIMES, Tracker
from forecasting.models.auto.training_set import TrainingSet
from forecasting.models.packing import pack
from forecasting.simulation.plant import SITE
from forecasting.site import DAY
from tests.plants import history


@cache
def sample():
    return TrainingSet.from_history(history(), Encoder.for_history(history()))


def made_up(inputs, changes, days=30):
    rows, columns = inputs.shape
    encoder = replace(
        sample().encoder, centres=np.zeros(columns, "f4"), gains=np.ones(columns, "f4")
    )
    return replace(
        sample(),
        encoder=encoder,
        times=np.tile(np.linspace(0, days * DAY, rows // 2).astype(int), 2),
        inputs=inputs.astype("f4"),
        sources=np.full(columns, 3),
        anchor=np.full(rows, 2, "f4"),
        changes=changes.astype("f4"),
        usable=np.ones(rows, bool),
        stands_for=np.ones(rows),
    )


def test_rain_is_routed_through_linear_reservoirs():
    tracker = Tracker.for_history(history())
    states = tracker.advance(tracker.initial_state()[None], history().steps)[0]
    keep, expected = np.exp(-SITE.step / ROUTING_TIMES[1]), 6 * history().rain
    for column in (3, 4, 5):
        expected = lfilter([1 - keep], [1, -keep], expected)
        np.testing.assert_allclose(
            tracker.read(states).rain.outflows[:, column], expected, atol=1e-9
        )


def test_the_rhythm_is_continued_by_the_yule_walker_solution():
    covariances = 0.01 * 0.9 ** np.arange(19) * np.cos(np.arange(19) * 0.7)
    lags = 1 + 0.05 * np.random.default_rng(0).normal(size=20).clip(-1.5, 1.5)
    terms = solve_toeplitz(np.r_[1.1 * covariances[0] + 1e-7, covariances[1:18]], covariances[1:])
    forecast = rhythm.continued(covariances[None], lags[None])
    assert forecast[0, 0] == pytest.approx(lags[0] + terms @ -np.diff(lags)[:18])


def test_the_network_learns_a_known_mean_and_spread():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(20000, 2))
    spread = np.where(inputs[:, 1:] > 0, 0.15, 0.05)
    data = made_up(inputs, 0.2 * np.abs(inputs[:, :1]) + spread * rng.normal(size=spread.shape))
    network = Network.untrained(2, 64, 1, rng).trained(
        data, rng.integers(0, 20000, (1000, BATCH)), rng
    )

    outputs = network.predict(np.array([[1.0, 1.0], [-1.0, -1.0]]))[:, 0]

    np.testing.assert_allclose(
        outputs[:, :-1], 0.2 + np.outer([0.15, 0.05], ndtri(LEVELS)), atol=0.04
    )
    np.testing.assert_allclose(outputs[:, -1], 0.2, atol=0.03)


def test_the_linear_fit_is_ridge_regression():
    rng = np.random.default_rng(0)
    data = made_up(rng.normal(size=(200, 3)), rng.normal(size=(200, 2)))
    design = np.vstack([np.c_[data.inputs, np.ones(200)], np.sqrt(0.01 * 200) * np.eye(4)])
    expected = np.linalg.lstsq(design, np.vstack([data.changes, np.zeros((4, 2))]))[0]
    np.testing.assert_allclose(fit_linear(data, np.arange(200), np.ones(200)), expected, atol=1e-6)


def test_trees_send_rows_to_the_leaves_that_lightgbm_does(monkeypatch):
    inputs = np.random.default_rng(0).normal(size=(2000, 4)).astype("f4")
    changes = np.stack([np.sign(inputs[:, 0]), 2 * np.sign(inputs[:, 0])], axis=1)
    boosters, train = [], lightgbm.train
    monkeypatch.setattr(lightgbm, "train", lambda *a: boosters.append(train(*a)) or boosters[-1])
    fitted = trees.Trees.fit(inputs, changes, np.ones(2000, "f4"), [0], 0)

    expected = boosters[0].predict(inputs[:100], pred_leaf=True)
    for (row, tree), leaf in np.ndenumerate(expected):
        assert trees._leaf(fitted.nodes, fitted.cuts, tree, inputs, row) == leaf
    predicted = fitted.predict(inputs)
    np.testing.assert_allclose(predicted[:, 1], 2 * predicted[:, 0], atol=1e-4)
    assert np.corrcoef(predicted[:, 1], changes[:, 1])[0, 1] > 0.95
    with pytest.raises(ValueError, match="malformed"):
        trees.Trees.from_json(fitted.to_json() | {"nodes": pack(0 * fitted.nodes)}, 4)


def test_a_folds_fit_is_blind_to_its_own_outcomes():
    own = sample().folds == 1
    scrambled = replace(sample(), changes=np.where(own[:, None], 9, sample().changes))
    weights = sample().weights(45 * DAY)
    fits = [
        Learners.fit(data, weights, 1, ["network", "trees"], None) for data in (sample(), scrambled)
    ]
    assert fits[0].to_json() == fits[1].to_json()
    gap = np.abs(sample().times[own][::50, None] - sample().times[sample().outside(1)])
    assert gap.min() > SITE.horizon


@pytest.mark.parametrize(("drift", "expected"), [(0, HALF_LIVES.max()), (3, HALF_LIVES.min())])
def test_a_site_that_changes_gets_a_short_lookback(drift, expected):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(4000, 30))
    gain = 1 + drift * np.tile(np.linspace(0, 1, 2000), 2)[:, None]
    data = made_up(inputs, gain * inputs[:, :1] + rng.normal(size=(4000, 4)), days=500)
    assert choose_half_life(data) == expected


def test_weights_are_inverse_to_variance_and_a_useless_member_is_dropped():
    rng, wet = np.random.default_rng(0), np.arange(40000) % 2 == 1
    errors = rng.normal(size=(40000, 1, 3)) * np.where(wet[:, None, None], [2, 1, 1], [1, 2, 1])
    errors[..., 2] += 2 * errors[..., :2].sum(axis=2)
    weights = blend_weights(errors, np.ones(40000), wet, np.full(3, 1 / 3))
    np.testing.assert_allclose(weights[:, 0], [[0.8, 0.2, 0], [0.2, 0.8, 0]], atol=0.02)
    assert not weights[..., 2].any()


def test_bands_are_stretched_to_the_errors_and_wider_for_weather_never_seen():
    quantiles, noise = (
        np.tile(ndtri(LEVELS), (20000, 1, 1)),
        np.random.default_rng(0).normal(size=(20000, 1)),
    )
    observed = np.where(noise > 0, 1.5, 0.8) * noise
    stretch = band_stretch(quantiles, observed, np.ones(20000), np.zeros(20000, bool))
    np.testing.assert_allclose(stretch[:, 0], [[0.8, 1.5], [1.6, 3]], rtol=0.03)


def test_paths_persist_from_lead_to_lead_as_past_errors_did():
    rng, wet = np.random.default_rng(0), np.arange(4000) % 2 == 1
    first, other = rng.normal(size=(2, 4000))
    observed = 100 + np.stack([first, np.where(wet, 0.9 * first + 0.436 * other, other)], axis=1)
    quantiles = np.tile(100 + ndtri(LEVELS), (4000, 2, 1))
    paths = Scenarios.from_outcomes(quantiles, observed, wet).paths(quantiles[:2], wet[:2])
    assert abs(np.corrcoef(paths[0])[0, 1]) < 0.2
    assert np.corrcoef(paths[1])[0, 1] == pytest.approx(0.9, abs=0.05)
