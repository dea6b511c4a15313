"""`lstm`: its equations, its derivatives, and what it learns of a known process."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import expit
from scipy.stats import johnsonsu

from forecasting.issued import LEVELS
from forecasting.models.base import Executor
from forecasting.models.lstm import Lstm
from forecasting.models.lstm.model import LstmOptions
from forecasting.models.lstm.network import Network
from tests.plants import history, plain_history


def small():
    rng = np.random.default_rng(0)
    layers = [rng.normal(0, 0.5, layer.shape) for layer in Network.untrained(3, 4, 2, rng).layers]
    return Network(layers), rng.normal(size=(5, 6, 3)), rng


def test_the_layer_follows_the_textbook_equations():
    network, inputs, _ = small()
    (*weights, bias), hidden, cell = network.layers[0], np.zeros(4), np.zeros(4)
    for now in inputs[0]:
        i, f, o, g = np.split(np.append(now, hidden) @ weights + bias, 4)
        cell = expit(f) * cell + expit(i) * np.tanh(g)
        hidden = expit(o) * np.tanh(cell)

    mean = (np.append(hidden, 1) @ network.layers[1])[:2]
    np.testing.assert_allclose(network.distribution(inputs).mean[0], mean)


def test_every_derivative_matches_finite_differences():
    network, inputs, rng = small()
    targets, kept = rng.normal(size=(5, 2)), rng.integers(0, 2, (5, 4)) * 2.0
    targets[1, 0] = np.nan
    slopes = network.loss_and_slopes(inputs, targets, kept)[1]
    for layer, slope in zip(network.layers, slopes, strict=True):
        for index in np.ndindex(layer.shape):
            losses = []
            for nudge in (1e-6, -2e-6):
                layer[index] += nudge
                losses.append(network.loss_and_slopes(inputs, targets, kept)[0])
            layer[index] += 1e-6
            assert (losses[0] - losses[1]) / 2e-6 == pytest.approx(slope[index], 1e-4, 1e-6)


def test_it_recovers_the_mean_and_the_skewed_noise_of_a_known_process():
    rng, noise = np.random.default_rng(0), johnsonsu(-0.8, 1.5, scale=40)
    rain, shocks = 0.5 * (rng.random(8000) < 0.1), noise.rvs(8000, random_state=rng)
    flow = lfilter([1], [1, -0.7], 400 + 500 * np.roll(rain, 1) + shocks)
    rows = plain_history(flow, rain, step=600)
    rows = rows[20:]
    model = Lstm.fit(rows, LstmOptions(units=16, dropout=0), Executor())
    forecast = model.forecast(rows.states(model)[-500:], rows.outlook[-500:])
    known = (400 + 0.7 * flow + 500 * rain)[-500:]

    assert np.abs(forecast.mean[:, 0] - known - noise.mean()).mean() < 0.3 * noise.std()
    np.testing.assert_allclose(
        (forecast.quantiles[:, 0] - known[:, None]).mean(axis=0),
        noise.ppf(LEVELS),
        atol=0.3 * noise.std(),
    )


@pytest.mark.slow
def test_units_and_dropout_are_chosen_on_later_data_and_kept_by_a_refit():
    model = Lstm.fit(history(), LstmOptions(), Executor())
    again = model.refit(history()[:2000], LstmOptions(), Executor())
    best = min(model.trials, key=lambda trial: trial["validation_loss"])

    assert len(model.trials) == 6
    for each in (model, again):
        assert (each.network.units, each.dropout) == (best["units"], best["dropout"])
