"""`sarx` against statsmodels, and against the process that made its data."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.ar_model import AutoReg

from forecasting.models.base import Executor
from forecasting.models.sarx import Sarx, SarxOptions
from tests.plants import plain_history

LAGS, PER_MM, PER_UPSTREAM, NOISE, STEPS, PER_DAY = [0.9, -0.2, 0.1], 300.0, 0.15, 20.0, 6000, 48


@cache
def simulated(has_upstream):
    rng = np.random.default_rng(0)
    rain = 0.5 * (rng.random(STEPS) < 0.1)
    upstream = 500 + lfilter([1], [1, -0.8], rng.normal(0, 60, STEPS))
    forcing = 300 + 60 * np.sin(np.arange(STEPS) * 2 * np.pi / PER_DAY)
    forcing[1:] += PER_MM * rain[:-1] + has_upstream * PER_UPSTREAM * upstream[:-1]
    flow = lfilter([1], [1, *-np.array(LAGS)], forcing + rng.normal(0, NOISE, STEPS))
    history = plain_history(flow, rain, upstream if has_upstream else None, step=1800)
    return history, Sarx.fit(history, SarxOptions(), Executor())


def test_it_recovers_the_weights_and_the_noise():
    _, model = simulated(True)

    np.testing.assert_allclose(model.by_lag[0, 0], [*LAGS, 0, 0, 0], atol=0.02)
    np.testing.assert_allclose(model.by_lag[:, 1, 0], [PER_UPSTREAM, 0.8], rtol=0.05)
    assert model.by_rain[0] == pytest.approx(PER_MM, rel=0.02)
    assert model.describe()["residual_sd_m3h"] == pytest.approx(NOISE, rel=0.03)


def test_its_weights_forecast_and_bands_are_those_of_statsmodels():
    history, model = simulated(False)
    rain = pd.Series(history.rain).shift(fill_value=0).to_numpy()
    peer = AutoReg(history.flow[1:], 6, "n", True, rain[1:], period=PER_DAY).fit()
    assert history.rain[-1] == 0
    ahead = peer.get_prediction(STEPS - 1, STEPS + 16, exog_oos=np.zeros((18, 1)))
    forecast = model.forecast(history.states(model)[-1:], history.outlook[-1:])

    np.testing.assert_allclose(model.by_lag[0, 0], peer.params[PER_DAY:-1], atol=1e-8)
    np.testing.assert_allclose(model.by_rain, peer.params[-1], rtol=1e-8)
    np.testing.assert_allclose(model.covariance, peer.sigma2, rtol=1e-8)
    np.testing.assert_allclose(forecast.mean[0], ahead.predicted_mean, rtol=1e-8)
    np.testing.assert_allclose(np.linalg.norm(model._error_factor, axis=1), ahead.se_mean, 1e-5)
    np.testing.assert_allclose(forecast.paths[0].std(axis=1), ahead.se_mean, rtol=0.15)
