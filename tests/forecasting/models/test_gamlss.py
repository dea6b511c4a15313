"""What `gamlss` learns from simulated flow whose law is known."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from forecasting.errors import TrainingError
from forecasting.issued import LEVELS
from forecasting.models.base import Executor, path_quantiles
from forecasting.models.gamlss import Gamlss
from forecasting.models.gamlss.options import GamlssOptions
from forecasting.site import DAY, HOUR
from tests.plants import history, plain_history

pytestmark = pytest.mark.slow

KEEP, GAIN, DRY_FLOW = 0.8, 600.0, 2000.0
NOISE = stats.johnsonsu(-0.7, 1.6, scale=60)


def fit(rows, **options):
    return Gamlss.fit(rows, GamlssOptions(**options), Executor())


@cache
def known_law(future_rain="none"):
    """One reservoir, fed by the last step's rain and skewed noise; `upstream` is unrelated."""
    rng, count = np.random.default_rng(0), 16_000
    rain = (np.arange(count) % 170 < 25) * rng.uniform(0, 1, count)
    noise = NOISE.rvs(count, random_state=rng) - NOISE.mean()
    flow = DRY_FLOW + lfilter([1], [1, -KEEP], GAIN * np.roll(rain, 1) + noise)
    rows = plain_history(flow, rain, rng.normal(500, 50, count), future_rain=future_rain)
    model = fit(rows)
    return rows, model, rows.states(model)


def width(forecast):
    return forecast.quantiles[..., -1] - forecast.quantiles[..., 0]


def test_the_next_steps_distribution_is_recovered():
    rows, model, states = known_law()
    forecast = model.forecast(states[500:2500], rows.outlook[500:2500])
    true_mean = (DRY_FLOW + KEEP * (rows.flow - DRY_FLOW) + GAIN * rows.rain)[500:2500]

    assert np.abs(forecast.mean[:, 0] - true_mean).mean() < 0.2 * NOISE.std()
    np.testing.assert_allclose(
        (forecast.quantiles - forecast.mean[..., None])[:, 0].mean(axis=0),
        NOISE.ppf(LEVELS) - NOISE.mean(),
        atol=0.08 * NOISE.std(),
    )


def test_paths_follow_the_quantiles_and_hang_together_as_the_errors_do():
    rows, model, states = known_law("observed")
    forecast = model.forecast(states[500:700], rows.outlook[500:700])
    deviations = (forecast.paths - forecast.mean[..., None]).swapaxes(0, 1).reshape(18, -1)

    gap = (path_quantiles(forecast.paths) - forecast.quantiles) / width(forecast)[..., None]
    assert np.abs(gap.mean(axis=0)).max() < 0.02
    assert np.corrcoef(deviations)[0, 1] == pytest.approx(KEEP / np.hypot(1, KEEP), abs=0.04)
    assert np.corrcoef(deviations)[10, 11] == pytest.approx(KEEP, abs=0.05)


def test_the_description_tells_useful_inputs_from_useless_ones():
    effects = {
        row["input"]: row["effect_m3h_at_30_min"] for row in known_law()[1].describe()["inputs"]
    }

    assert min(effects["flow"], effects["rain"]) > 20 * effects["upstream"]


def test_the_point_forecast_is_the_mean_of_the_full_one():
    rows, model, states = known_law("observed")

    np.testing.assert_allclose(
        model.expected(states, rows.outlook)[-300:],
        model.forecast(states[-300:], rows.outlook[-300:]).mean,
    )


def test_a_rain_forecast_is_used_as_far_as_it_reaches():
    rows, model, states = known_law("observed")
    states, outlook, observed = states[500:1500], rows.outlook[500:1500], rows.ahead(rows.flow)

    def forecast_with(leads):
        rain = np.where(np.arange(18) < leads, outlook.rain, np.nan)
        return model.forecast(states, replace(outlook, rain=rain))

    whole, short, absent = forecast_with(18), forecast_with(6), forecast_with(0)
    errors = [((f.mean - observed[500:1500]) ** 2).mean(axis=0) for f in (whole, short, absent)]

    unforeseeable = NOISE.var() / (1 - KEEP**2)
    assert errors[0][17] < 1.25 * unforeseeable < errors[2][17]
    assert errors[1][5] < 0.3 * errors[2][5]
    np.testing.assert_allclose(short.quantiles[:, 6:], absent.quantiles[:, 6:])
    assert width(absent)[:, 17].mean() > width(whole)[:, 17].mean()


def test_a_model_trained_without_rain_forecasts_ignores_one():
    rows, model, states = known_law()
    outlook = rows.outlook[-5:]

    np.testing.assert_array_equal(
        model.expected(states[-5:], replace(outlook, rain=np.ones((5, 18)))),
        model.expected(states[-5:], outlook),
    )


def test_a_gap_in_flow_is_bridged_by_the_rain():
    rows, model, _ = known_law()
    storm, flow = 170 * 20, rows.steps.flow.copy()
    flow[0, storm - 2 :] = np.nan
    steps = replace(rows.steps, flow=flow)[:, : storm + 15]
    state = model.advance(model.initial_state()[None], steps)[:, -1]

    guess = model.expected(state, rows.outlook[storm + 14 : storm + 15])[0, 0]

    assert rows.flow[storm + 15] > DRY_FLOW + 1000
    assert guess == pytest.approx(rows.flow[storm + 15], rel=0.15)


@cache
def on_the_plant():
    return fit(history())


def test_a_dead_upstream_sensor_widens_the_bands():
    rows, model = history(), on_the_plant()
    dead = replace(rows.steps, upstream=np.full_like(rows.steps.upstream, np.nan))
    initial, outlook = model.initial_state()[None], rows.outlook[-1000:]
    seeing, blind = (
        model.forecast(model.advance(initial, steps)[0, -1000:], outlook)
        for steps in (rows.steps, dead)
    )

    assert (np.median(width(blind) / width(seeing), axis=0) > 1).all()


def test_the_starting_state_is_forgotten_in_two_weeks():
    rows, model = history(), on_the_plant()
    last = [
        model.advance(model.initial_state()[None], steps)[:, -1]
        for steps in (rows.steps, rows.steps[:, -14 * 144 :])
    ]

    np.testing.assert_allclose(*(model.expected(s, rows.outlook[-1:]) for s in last), rtol=1e-5)


def test_absurd_inputs_cannot_run_away_with_the_forecast():
    rows, model = history(), on_the_plant()
    steps = rows.steps[:, -20:]
    wild = replace(steps, rain=steps.rain + 90, upstream=steps.upstream + 1e6)
    state = model.advance(rows.states(model)[[-21]], wild)[:, -1]

    assert model.forecast(state, rows.outlook[-1:]).paths.max() < 3 * np.nanmax(rows.flow)


def test_a_daily_pattern_that_drifts_is_learnt_once_there_is_a_year():
    time = HOUR / 2 * np.arange(400 * 48)
    pattern = 300 * np.sin(2 * np.pi * time / DAY) * np.sin(2 * np.pi * time / (365 * DAY))
    flow = 2000 + pattern + np.random.default_rng(0).normal(0, 100, len(time))
    rows = plain_history(flow, np.zeros(len(time)), step=HOUR // 2)
    models = [fit(rows[: days * 48], lags=1, flow_thresholds=2) for days in (350, 400)]
    without, with_seasons = (
        np.std(model.expected(rows.states(model), rows.outlook)[:-12, 11] - pattern[12:])
        for model in models
    )

    assert [model.describe()["annual_seasons"] for model in models] == [False, True]
    assert with_seasons < 0.5 * without


def test_fitting_twice_gives_the_same_model():
    assert fit(history()).parameters() == on_the_plant().parameters()


def test_a_meter_that_is_stuck_but_for_one_step_gives_a_sound_model():
    rows = plain_history(np.where(np.arange(1500) == 700, 1200.0, 1000.0), np.zeros(1500))
    model = fit(rows)

    forecast = model.forecast(rows.states(model)[-5:], rows.outlook[-5:])

    np.testing.assert_allclose(forecast.quantiles, 1000, rtol=0.01)


def test_too_little_flow_is_refused_by_name():
    rows = plain_history(np.random.default_rng(0).normal(1000, 50, 200), np.zeros(200))

    with pytest.raises(TrainingError, match="too little unbroken good flow"):
        fit(rows)
