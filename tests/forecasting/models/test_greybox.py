"""Estimation and forecasts of the greybox family, on simulated data."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from forecasting.errors import TrainingError
from forecasting.models.base import Executor
from forecasting.models.greybox import Greybox
from forecasting.models.greybox.estimation import crps, negative_log_likelihood, noise_variance
from forecasting.models.greybox.options import GreyboxOptions
from forecasting.models.greybox.sample import Errors
from tests.plants import history, plain_history

pytestmark = pytest.mark.slow

AREA, MINUTES, DELAY_STEPS, DRY_FLOW, METER_SD = 150.0, 50.0, 3, 1000.0, 20.0
DAY = 144


@cache
def simulated(diffusion, reservoirs, days=50):
    """Euler steps of a minute in storage, which share nothing with the model's own scheme."""
    rng, count = np.random.default_rng(reservoirs), days * DAY
    rain = np.zeros(count)
    for first in rng.integers(0, count - 20, days // 2):
        rain[first : first + 12] += rng.gamma(2, 0.15, 12)
    outflow, flow, smoothed = np.full(reservoirs, DRY_FLOW), np.empty(count), 0.0
    for step, intensity in enumerate(6 * np.roll(rain, DELAY_STEPS)):
        smoothed += 0.15 * (intensity - smoothed)
        for shocks in rng.normal(0, 60**-0.5, (10, reservoirs)):
            inflow = np.append(10 * AREA * intensity + DRY_FLOW, outflow[:-1])
            noise = 0.1 * outflow if diffusion == "state" else 60 + 100 * smoothed
            outflow = outflow + (inflow - outflow) / MINUTES + noise * shocks
        flow[step] = outflow[-1]
    pattern = 150 * np.sin(2 * np.pi * np.arange(1, count + 1) / DAY)
    return flow + pattern + rng.normal(0, METER_SD, count), rain


def fit(rows, **options):
    return Greybox.fit(rows, GreyboxOptions(**options), Executor())


@cache
def fitted(diffusion, reservoirs, estimation="map", future_rain="none"):
    rows = plain_history(*simulated(diffusion, reservoirs), future_rain=future_rain)
    return fit(rows[: 35 * DAY], diffusion=diffusion, reservoirs=reservoirs, estimation=estimation)


def forecast_after_training(model, rows):
    later = np.arange(35 * DAY, len(rows) - 18, 3)
    forecast = model.forecast(rows.states(model)[later], rows.outlook[later])
    return forecast, rows.ahead(rows.flow)[later], rows.wet[later]


@pytest.mark.parametrize(
    ("diffusion", "reservoirs", "estimation"),
    [("state", 2, "likelihood"), ("state", 2, "crps"), ("rain", 3, "map"), ("rain", 3, "crps")],
)
def test_known_parameters_are_recovered_in_physical_units(diffusion, reservoirs, estimation):
    described = fitted(diffusion, reservoirs, estimation, "observed").describe()

    assert described["effective_area_ha"] == pytest.approx(AREA, rel=0.1)
    assert described["time_constant_min"] == pytest.approx(MINUTES, rel=0.12)
    assert described["rain_delay_min"] == pytest.approx(10 * DELAY_STEPS, abs=8)
    assert described["dry_flow_m3h"] == pytest.approx(DRY_FLOW, rel=0.03)
    assert described["daily_range_m3h"] == pytest.approx(300, rel=0.15)


def test_the_noise_levels_are_recovered():
    state, rain = fitted("state", 2).cascade, fitted("rain", 3).cascade

    np.testing.assert_allclose(state.noise, 0.1, rtol=0.35)
    assert rain.observation_noise * rain.unit == pytest.approx(METER_SD, rel=0.15)
    assert rain.noise[-1] * rain.unit == pytest.approx(60, rel=0.25)
    assert rain.driven_noise[-1] * rain.unit == pytest.approx(100, rel=0.4)


def test_validation_picks_the_variant_that_made_the_data():
    described = fit(plain_history(*simulated("rain", 3), future_rain="observed")).describe()

    assert (described["reservoirs"], described["diffusion"]) == (3, "rain")
    assert len(described["variants"]) == 12


@pytest.mark.parametrize(("diffusion", "reservoirs"), [("state", 2), ("rain", 3)])
def test_bands_hold_nine_in_ten_on_unseen_days(diffusion, reservoirs):
    rows = plain_history(*simulated(diffusion, reservoirs))
    forecast, observed, wet = forecast_after_training(fitted(diffusion, reservoirs), rows)
    inside = (forecast.quantiles[..., 0] <= observed) & (observed <= forecast.quantiles[..., -1])

    assert forecast.paths.shape[2] == 1000
    assert 0.85 < inside[wet].mean() < 0.96
    assert 0.85 < inside[~wet].mean() < 0.96


def test_a_rain_forecast_is_used_and_its_absence_widens_the_bands():
    model = fitted("rain", 3, "map", "observed")
    told, observed, wet = forecast_after_training(
        model, plain_history(*simulated("rain", 3), future_rain="observed")
    )
    untold = forecast_after_training(model, plain_history(*simulated("rain", 3)))[0]

    assert np.std((told.mean - observed)[:, -1]) < 0.7 * np.std((untold.mean - observed)[:, -1])
    assert (
        np.ptp(told.quantiles[wet, -1], axis=1).mean()
        < np.ptp(untold.quantiles[wet, -1], axis=1).mean()
    )


def test_adaptive_dry_flow_follows_a_lasting_rise():
    flow, rain = simulated("rain", 3)
    rows = plain_history(flow + 300 * (np.arange(len(flow)) > 33 * DAY), rain)
    adaptive = fitted("rain", 3)
    fixed = replace(adaptive, cascade=replace(adaptive.cascade, dry_flow_noise=0.0))

    def bias(model):
        forecast, observed, _ = forecast_after_training(model, rows)
        return abs(np.median((observed - forecast.mean)[:, -1]))

    assert bias(adaptive) < 0.4 * bias(fixed)


def test_two_weeks_of_data_rebuild_the_state():
    model, rows = fitted("rain", 3), plain_history(*simulated("rain", 3))
    whole, rebuilt = rows.states(model)[-1:], rows[-14 * DAY :].states(model)[-1:]

    np.testing.assert_allclose(
        model.expected(rebuilt, rows.outlook[-1:]),
        model.expected(whole, rows.outlook[-1:]),
        rtol=1e-3,
    )


def test_the_capacity_of_the_simulated_plant_is_found_and_respected():
    rows = history()
    model = fit(rows, reservoirs=2, diffusion="rain", estimation="map")

    assert model.describe()["capacity_m3h"] == pytest.approx(11000, rel=0.01)
    assert 10_900 < model.expected(rows.states(model), rows.outlook).max() <= np.nanmax(rows.flow)


def test_a_cloudburst_is_not_forecast_beyond_the_record_but_its_band_may_be():
    model, rows = fitted("rain", 3), plain_history(*simulated("rain", 3))
    outlook = replace(rows.outlook[-1:], rain=np.full((1, 18), 20.0))
    forecast = model.forecast(rows.states(model)[-1:], outlook)

    assert forecast.mean.max() == pytest.approx(
        max(rows.flow[: 35 * DAY].max(), 2 * rows.site.ats.threshold)
    )
    assert forecast.quantiles[0, -1, 0] < forecast.mean.max() < forecast.quantiles[0, -1, -1]


def test_refit_keeps_the_variant_unless_the_options_ask_for_another():
    model, rows = fitted("state", 2), plain_history(*simulated("state", 2))
    other = GreyboxOptions(
        reservoirs=3, diffusion="error", estimation="map", adaptive_dry_flow=False
    )

    assert model.refit(rows, GreyboxOptions(), Executor()).variants == model.variants
    changed = model.refit(rows[: 10 * DAY], other, Executor()).cascade
    assert (changed.reservoirs, changed.diffusion, changed.dry_flow_noise) == (3, "error", 0)


def test_refusals_name_their_cause():
    flow, rain = simulated("state", 2)
    with pytest.raises(TrainingError, match="two days of good flow"):
        fit(plain_history(flow[:DAY], rain[:DAY]))
    with pytest.raises(TrainingError, match="needs a history with rain"):
        fit(plain_history(flow, 0 * rain), diffusion="rain")


def test_crps_equals_its_defining_integral():
    below = quad(lambda x: norm.cdf(x, scale=2) ** 2, -np.inf, 1.5)[0]
    above = quad(lambda x: norm.sf(x, scale=2) ** 2, 1.5, np.inf)[0]
    assert crps(Errors(np.array([1.5]), np.log([2.0]), np.ones(1))).total == pytest.approx(
        below + above
    )


@pytest.mark.parametrize("loss", [crps, negative_log_likelihood])
def test_the_slopes_of_a_loss_are_its_derivatives(loss):
    def at(error, log_spread):
        return loss(Errors(np.array([error]), np.array([log_spread]), np.ones(1)))

    here = at(1.5, 0.3)
    differences = np.array([at(1.5 + 1e-7, 0.3).total, at(1.5, 0.3 + 1e-7).total]) - here.total
    np.testing.assert_allclose(np.ravel(here.slopes), differences / 1e-7, rtol=1e-4)


def test_the_prior_is_centred_on_the_noise_of_a_smooth_series():
    flow = 100 * np.sin(np.arange(20_000) / 200) + np.random.default_rng(0).normal(0, 3, 20_000)
    flow[::50] = np.nan
    assert noise_variance(flow) == pytest.approx(9, rel=0.05)
