"""`autocal`, `outputbias` and their reservoirs, against closed forms and known parameters."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import least_squares

from forecasting.models.autocal import Autocal
from forecasting.models.autocal.model import AutocalOptions
from forecasting.models.autocal.recalibration import RAIN, recalibrated
from forecasting.models.base import Executor
from forecasting.models.outputbias import OutputBias
from forecasting.models.outputbias.model import OutputBiasOptions
from forecasting.models.outputbias.posterior import metropolis
from forecasting.models.outputbias.process import BiasedSewer, Transform
from forecasting.models.reservoirs import LinearSewer, routed
from tests.plants import START, plain_history

STEP, STEPS = 600, 6000
SEWER = LinearSewer(200.0, 35.0, 25.0, 1500.0, [-200.0, -150.0, 60.0, 0.0], None)
LOCAL, NO_RAIN = START + STEP * np.arange(1, STEPS + 1)[None], np.zeros((1, 14))


@cache
def rain():
    rng = np.random.default_rng(1)
    showers = np.repeat(rng.random(STEPS // 12) < 0.08, 12)
    return (showers * rng.gamma(2, 0.2, STEPS))[None]


def flow_of(sewer):
    runoff, _ = sewer.runoff(np.zeros((1, 3)), NO_RAIN, rain(), STEP)
    return (sewer.dry_flow + sewer.daily_pattern(LOCAL) + runoff)[0]


def noisy(flow):
    return plain_history(flow + np.random.default_rng(2).normal(0, 30, STEPS), rain()[0])


def test_the_step_response_is_the_gamma_distribution():
    means, held = routed(np.zeros((1, 3)), np.ones((1, 20)), 0.4)
    ends = 0.4 * np.arange(21)
    integral = ends * stats.gamma.cdf(ends, 3) - 3 * stats.gamma.cdf(ends, 4)

    np.testing.assert_allclose(held[0], stats.gamma.cdf(ends[1:, None], [1, 2, 3]))
    np.testing.assert_allclose(means[0], np.diff(integral) / 0.4)


def test_least_squares_recovers_the_sewer():
    fitted = LinearSewer.fit(noisy(flow_of(SEWER)), None)

    for name in ("area", "time_constant", "delay", "dry_flow"):
        assert getattr(fitted, name) == pytest.approx(getattr(SEWER, name), rel=0.02)
    np.testing.assert_allclose(fitted.harmonics, SEWER.harmonics, atol=3)


def test_autocal_finds_the_posterior_mode_that_scipy_finds():
    rng, previous, sds = (
        np.random.default_rng(0),
        np.array([200, 35, 1500.0]),
        np.array([20, 4, 90]),
    )
    rates = np.append(rng.gamma(1, 3, 20), np.zeros(52))

    def simulated(area, minutes, dry):
        return dry + 10 * area * routed(np.zeros((1, 3)), rates[None], 10 / minutes)[0][0]

    flow = simulated(230, 31, 1400) + rng.normal(0, 200, 72)
    flow[30] = np.nan
    state = np.concatenate([previous, np.zeros(RAIN - 3), [0], rates[:-1], [np.nan], flow[:-1]])
    prior = np.array([0 * previous, 10 * previous, sds])
    after = recalibrated(state[None], rates[None, -1:], flow[None, -1:], prior, 200.0, STEP)

    def misfit(values):
        return np.append(np.nan_to_num(flow - simulated(*values)) / 200, (values - previous) / sds)

    np.testing.assert_allclose(after[0, 0, :3], least_squares(misfit, previous).x, rtol=1e-3)


def test_autocal_follows_a_sewer_that_changes():
    changed = replace(SEWER, area=300.0, time_constant=50.0, dry_flow=1900.0)
    model = Autocal.fit(noisy(flow_of(SEWER)), AutocalOptions(prior_sd=0.01), Executor())
    states = noisy(flow_of(changed)).states(model)

    np.testing.assert_allclose(np.median(states[-2000:, :3], axis=0), [300, 50, 1900], rtol=0.03)


def test_autocal_can_give_the_published_gamma_volume():
    history = noisy(flow_of(SEWER))
    options = AutocalOptions(bands="gamma", corrected=False, prior_sd=0.01)
    model = Autocal.fit(history, options, Executor())
    forecast = model.forecast(history.states(model)[-1:], history.outlook[-1:])
    volumes, levels = forecast.paths[0].sum(axis=0), [0.05, 0.5, 0.95]

    expected = stats.gamma.ppf(levels, 3, scale=forecast.mean.sum() / 3)
    np.testing.assert_allclose(np.quantile(volumes, levels), expected, rtol=0.02)


BIASED, G = BiasedSewer(SEWER, 90.0, 0.05, 0.04, 30.0, 0.02), Transform(0.35, 2000.0)


def test_the_likelihood_of_outputbias_is_the_dense_gaussian_formula():
    first = int(rain()[0].nonzero()[0][0]) - 5
    depths, local, state = rain()[:, first:][:, :80], LOCAL[:, :80], BIASED.initial_state()[None]
    simulated = BIASED.simulate(state, NO_RAIN, depths, local, G, STEP)
    observed = simulated.level + np.random.default_rng(0).normal(0, 0.1, 80)
    observed[0, 20:25] = np.nan

    keep, lagged = np.exp(-10 / 90), 6 * np.append(np.zeros(3), depths[0, :-3])
    kicks = np.append(0.05**2, (1 - keep**2) * (0.05**2 + (0.04 * lagged) ** 2))
    carried = np.tril(keep ** np.subtract.outer(np.arange(81.0), np.arange(81)))[1:]
    covariance = carried @ np.diag(kicks) @ carried.T + 0.02**2 * np.eye(80)
    seen = np.isfinite(observed[0])
    dense = stats.multivariate_normal(simulated.level[0, seen], covariance[np.ix_(seen, seen)])

    likelihood = BIASED.filtered(state, simulated, observed, STEP)[1]
    assert likelihood == pytest.approx(dense.logpdf(observed[0, seen]), rel=1e-10)


def test_the_sampler_draws_from_a_known_correlated_normal():
    covariance = np.array([[0.04, 0.018], [0.018, 0.01]])
    density = stats.multivariate_normal([1, -1], covariance)
    chain = metropolis(density.logpdf, np.array([1.0, -1]), 12_000, Executor())[6000:]

    np.testing.assert_allclose(chain.mean(axis=0), [1, -1], atol=0.03)
    np.testing.assert_allclose(np.cov(chain.T), covariance, rtol=0.2)


def test_outputbias_recovers_its_parameters_and_its_bands_hold_nine_in_ten():
    rng, bias = np.random.default_rng(0), np.zeros(STEPS)
    level, kick, _ = BIASED.simulate(np.zeros((1, 5)), NO_RAIN, rain(), LOCAL, G, STEP)
    for t, shock in enumerate(rng.normal(0, np.sqrt(kick[0]))):
        bias[t] = BIASED.keep(STEP) * bias[t - 1] + shock
    flow = G.flow(level[0] + bias + rng.normal(0, BIASED.noise, STEPS))
    history = plain_history(flow, rain()[0], threshold=50_000, future_rain="observed")
    model = OutputBias.fit(history, OutputBiasOptions(iterations=2000), Executor())
    found = {row["parameter"]: row for row in model.describe()["posterior"]}
    rescaled = (G.unit / model.transform.unit) ** G.power
    truth = {
        "effective_area_ha": 200,
        "time_constant_min": 35,
        "rain_delay_min": 25,
        "dry_flow_m3h": 1500,
        "bias_memory_min": 90,
        "bias_sd_dry": 0.05 * rescaled,
        "bias_sd_per_mm_h": 0.04 * rescaled,
        "noise_sd": 0.02 * rescaled,
    }
    rows = np.arange(100, STEPS - 30, 7)
    bands = model.forecast(history.states(model, rows), history.outlook[rows]).quantiles
    later = history.ahead(flow)[rows]

    for name, value in truth.items():
        assert found[name]["median"] == pytest.approx(value, rel=0.15), name
        assert found[name]["q05"] < found[name]["q95"]
    assert len({draw.sewer.area for draw in model.draws}) > 4
    assert np.mean((bands[..., 0] < later) & (later < bands[..., -1])) == pytest.approx(
        0.9, abs=0.025
    )
