"""The drywet family and its parts, on simulated data."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.signal import lfilter
from scipy.stats import multivariate_normal

from forecasting.errors import InputError, TrainingError
from forecasting.models.base import Executor
from forecasting.models.capacity import find_capacity
from forecasting.models.drywet import DryWet
from forecasting.models.drywet.dry import Kernel, fit_dry_flow, fit_kernel, negative_log_evidence
from forecasting.models.drywet.options import DryWetOptions
from forecasting.models.drywet.wet import RainAndFlow, fit_measure, fit_transfer
from forecasting.observations.history import TrainingHistory
from forecasting.observations.record import InputRecord, Readings
from forecasting.site import AtsRules, Sensor, Site
from tests.plants import START, plain_history

pytestmark = pytest.mark.slow

DAY, STEP, AREA, DELAY = 144, 600, 200.0, 3


def showers(days, seed=0):
    rng, rain = np.random.default_rng(seed), np.zeros(days * DAY)
    for first in rng.integers(0, len(rain) - 20, days // 3):
        rain[first : first + 12] += rng.gamma(2, 0.2, 12)
    return rain


def runoff(rain, minutes=(40, 150)):
    flow = np.pad(rain, (DELAY, 0))[: len(rain)] * AREA * 10 * 6
    for keep in np.exp(-10 / np.array(minutes)):
        flow = lfilter([1 - keep], [1, -keep], flow)
    return flow


def dry_flow(days):
    """START is a Wednesday; the daily swing halves around the weekend."""
    day = np.arange(1, days * DAY + 1) / DAY
    weekend = np.exp(-((((day - 4 + 3.5) % 7 - 3.5) / 0.9) ** 2))
    return 1000 + 300 * (1 - weekend / 2) * np.sin(2 * np.pi * day) + 90 * np.cos(4 * np.pi * day)


def noise(days, sd=25.0, keep=0.0):
    shocks = np.random.default_rng(5).normal(0, sd * np.sqrt(1 - keep**2), days * DAY)
    return lfilter([1], [1, -keep], shocks)


def fit(rows, **options):
    return DryWet.fit(rows, DryWetOptions(**options), Executor())


@cache
def plain(days=90, future_rain="none"):
    rain = showers(days)
    return plain_history(dry_flow(days) + runoff(rain) + noise(days), rain, future_rain=future_rain)


@cache
def fitted(future_rain="none"):
    return fit(plain(90, future_rain)[: 60 * DAY])


def with_gauges(flow, **gauges):
    sensors = [Sensor(name, "rain", "rain_depth") for name in gauges]
    site = Site("gauged", "UTC", (Sensor("flow", "inflow", "flow"), *sensors), AtsRules(3000.0))
    times = START + STEP * np.arange(1, len(flow) + 1)
    readings = {name: Readings.of(times, each) for name, each in {"flow": flow, **gauges}.items()}
    return TrainingHistory.from_record(InputRecord(readings), site, int(times[-1]))


def test_known_parameters_are_recovered_in_physical_units():
    described = fitted().describe()

    assert (described["order"], described["rain_delay_min"]) == (2, 10 * DELAY)
    assert described["effective_area_ha"] == pytest.approx(AREA, rel=0.02)
    assert [p["time_constant_min"] for p in described["poles"]] == pytest.approx(
        [40, 150], rel=0.05
    )
    assert described["dry_flow_m3h"] == pytest.approx(1000, rel=0.01)
    assert "capacity_m3h" not in described
    truth = dry_flow(60) + runoff(showers(90))[: 60 * DAY]
    assert described["fit"] == pytest.approx(fit_measure(plain().flow[: 60 * DAY], truth), abs=0.01)


def test_the_dry_pattern_knows_weekends_and_ignores_storms_and_odd_days():
    rain = showers(60)
    flow = dry_flow(60) + runoff(rain) + noise(60)
    rows = plain_history(flow, rain)
    odd = next(d for d in range(20, 60) if not rows.wet[d * DAY - 1 : (d + 1) * DAY].any())
    flow[odd * DAY + 40 : odd * DAY + 80] += 3000

    dry = fit_dry_flow(plain_history(flow, rain))

    assert np.abs(dry.at(rows.steps.local[0]) - dry_flow(60)).max() < 30


def test_the_evidence_is_the_gaussian_density_and_its_maximum_finds_the_noise():
    hours, repeats, kernel = np.arange(168), np.full(168, 4.0), Kernel(noise_sd=0.2)
    covariance = kernel(hours[:, None] - hours) + np.diag(kernel.noise_sd**2 / repeats)
    means = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=168)

    evidence = negative_log_evidence(kernel, hours, means, repeats)
    found = fit_kernel(hours, means, repeats)

    assert evidence == pytest.approx(-multivariate_normal(cov=covariance).logpdf(means))
    assert negative_log_evidence(found, hours, means, repeats) <= evidence
    assert found.noise_sd == pytest.approx(0.2, rel=0.2)


@pytest.mark.parametrize("minutes", [(90,), (40, 150), (20, 80, 400)])
def test_gauss_newton_reaches_the_optimum_that_scipy_finds_from_the_truth(minutes):
    rain, order = showers(40), len(minutes)
    flow = 1000 + runoff(rain, minutes) + noise(40)
    series = RainAndFlow(
        STEP, rain, np.full(len(rain), 1000.0), flow, np.ones(len(rain), dtype=bool)
    )
    denominator, late = np.poly(np.exp(-10 / np.array(minutes))), np.pad(rain, (DELAY, 0))[:-DELAY]
    truth = [AREA * 60 * denominator.sum(), *np.zeros(order - 1), *denominator[1:], 1000]
    peer = least_squares(
        lambda p: lfilter(p[:order], [1, *p[order:-1]], late) + p[-1] - flow, truth, x_scale="jac"
    )

    assert series.squared_error(fit_transfer(series, order)) < 1.002 * 2 * peer.cost


def test_the_transfer_function_is_stable_even_if_the_data_is_not():
    rain = showers(20)
    flow, everything = 100 * np.cumsum(rain), np.ones(len(rain), dtype=bool)
    for order in (1, 2, 3):
        transfer = fit_transfer(RainAndFlow(STEP, rain, 0 * rain, flow, everything), order)
        assert np.abs(np.roots(transfer.denominator)).max() <= np.exp(-1 / (2 * DAY))


def test_the_live_recursion_equals_scipys_filter():
    simulator, rows = fitted().simulator, plain()
    expected = simulator.dry.at(rows.steps.local[0]) + simulator.transfer.response(rows.rain)
    np.testing.assert_allclose(
        simulator.simulate(rows.steps)[0], expected + simulator.transfer.offset
    )


def test_cross_validation_picks_the_gauge_in_the_catchment_and_survives_its_loss():
    rain = showers(60)
    flow, near = (
        dry_flow(60) + runoff(rain) + noise(60),
        rain * np.resize([0.2, 1.5, 0.9], len(rain)),
    )
    model = fit(with_gauges(flow, dead=0 * rain, far=showers(60, 1), inside=rain))
    assert model.describe()["gauges"] == "inside"

    lost = with_gauges(flow, dead=near, far=near, inside=rain * np.nan)
    assert fit_measure(flow, model.simulator.simulate(lost.steps)[0]) > 0.7


def test_refit_leaves_a_gauge_that_has_died():
    rain = showers(120)
    flow, rough = dry_flow(120) + runoff(rain) + noise(120), rain * np.resize([0.5, 1.5], len(rain))
    rows = with_gauges(flow, best=rain * (np.arange(len(rain)) < 50 * DAY), rough=rough)
    model = fit(rows[: 50 * DAY])

    assert model.structure.gauges == ["best"]
    assert model.refit(rows, DryWetOptions(), Executor()).structure.gauges == ["rough"]


@pytest.mark.parametrize("changing", ["dry", "wet"])
def test_only_the_part_that_drifts_gets_a_short_lookback(changing):
    rain, drift = showers(300), np.linspace(0.5, 1.5, 300 * DAY)
    dry, wet = (drift if changing == part else 1 for part in ("dry", "wet"))
    flow = 1000 + dry * (dry_flow(300) - 1000) + wet * runoff(rain) + noise(300)
    described = fit(plain_history(flow, rain), order=2).describe()
    steady = "wet" if changing == "dry" else "dry"

    assert described[f"{changing}_lookback_months"] <= 3
    assert described[f"{steady}_lookback_months"] >= 6


def test_a_full_pipe_is_recognised_and_does_not_bias_the_area():
    rain = showers(90)
    rows = plain_history(np.minimum(dry_flow(90) + runoff(rain), 2800) + noise(90), rain)
    model = fit(rows)

    assert model.describe()["capacity_m3h"] == pytest.approx(2800, rel=0.01)
    assert model.describe()["effective_area_ha"] == pytest.approx(AREA, rel=0.05)
    assert model.expected(rows.states(model), rows.outlook).max() <= rows.flow.max() + 1e-6


def test_a_cloudburst_is_not_forecast_beyond_the_record_but_its_band_may_be():
    model, rows = fitted("observed"), plain(90, "observed")
    forecast = model.forecast(
        rows.states(model)[-1:], replace(rows.outlook[-1:], rain=np.full((1, 18), 20.0))
    )

    highest = max(rows.flow[: 60 * DAY].max(), 2 * rows.site.ats.threshold)
    assert forecast.mean.max() == pytest.approx(highest)
    assert forecast.quantiles.max() > forecast.mean.max()


@pytest.mark.parametrize("seed", range(30))
def test_neither_the_largest_storm_nor_the_daily_peak_is_taken_for_a_capacity(seed):
    days = (10, 30, 90)[seed % 3]
    assert find_capacity(dry_flow(days) + runoff(showers(days, seed)) + noise(days), STEP) is None
    assert find_capacity((1 + seed) * (dry_flow(days) - 600) + noise(days), STEP) is None


def test_the_latest_errors_correct_a_wandering_base_flow():
    rain = showers(60)
    rows = plain_history(dry_flow(60) + runoff(rain) + noise(60, 150, 0.99), rain)
    model, later = fit(rows[: 40 * DAY]), slice(40 * DAY, -1)
    corrected = model.expected(rows.states(model), rows.outlook)[:, 0] - rows.ahead(rows.flow)[:, 0]
    uncorrected = model.simulator.simulate(rows.steps)[0] - rows.flow

    assert corrected[later].std() == pytest.approx(150 * np.sqrt(1 - 0.99**2), rel=0.1)
    assert uncorrected[later].std() > 100


@pytest.mark.parametrize("future_rain", ["none", "observed"])
def test_bands_hold_nine_in_ten_on_unseen_days(future_rain):
    model, rows, later = (
        fitted(future_rain),
        plain(90, future_rain),
        np.arange(60 * DAY, 89 * DAY, 3),
    )
    quantiles = model.forecast(rows.states(model)[later], rows.outlook[later]).quantiles
    observed, wet = rows.ahead(rows.flow)[later], rows.wet[later]
    inside = (quantiles[..., 0] <= observed) & (observed <= quantiles[..., -1])

    assert 0.85 < inside[wet].mean() < 0.96
    assert 0.85 < inside[~wet].mean() < 0.96


def test_bands_widen_from_where_the_rain_forecast_ends():
    model, rows = fitted("observed"), plain(90, "observed")
    raining = np.flatnonzero(rows.rain[: 89 * DAY] > 0)
    states, outlook = rows.states(model)[raining], rows.outlook[raining]
    short = replace(outlook, rain=np.where(np.arange(18) < 6, outlook.rain, np.nan))
    whole, cut = (np.ptp(model.forecast(states, o).quantiles, axis=2) for o in (outlook, short))

    np.testing.assert_allclose(cut[:, :6], whole[:, :6])
    assert cut[:, -1].mean() > 2 * whole[:, -1].mean()


def test_options_are_obeyed_and_refusals_name_their_cause():
    chosen = {"order": 1, "dry_lookback_months": 1, "wet_lookback_months": 2}
    described = fit(plain(), capacity=2500, **chosen).describe()
    assert described.items() >= (chosen | {"capacity_m3h": 2500}).items()
    assert described["normal_dry_days"] <= 30
    with pytest.raises(InputError, match=r"gauge 'roof' .* it has rain"):
        fit(plain(), gauge="roof")
    with pytest.raises(TrainingError, match="good flow"):
        fit(plain()[:100])


def test_the_fit_measure():
    flow = np.array([1.0, 3.0, np.nan])
    assert fit_measure(flow, np.array([1.5, 2.5, 9.0])) == pytest.approx(0.5)
    assert fit_measure(np.ones(3), np.zeros(3)) == 0
