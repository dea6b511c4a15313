"""Online calibration and live skill, on forecasts whose true law is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtri

from forecasting.issued import LEVELS
from forecasting.issuing.calibration import (
    SKILL_MEMORY,
    Calibration,
    Conditions,
    stretched,
)
from forecasting.issuing.cycle_state import CycleState
from forecasting.models.base import Forecast, path_quantiles
from forecasting.simulation.plant import SITE
from tests.plants import START

ISSUES = 6000
TIMES = START + SITE.step * np.arange(ISSUES)
WET = np.arange(ISSUES) // 500 % 2 == 1
NEVER = np.zeros(ISSUES, dtype=bool)
NOISE = np.random.default_rng(0).normal(size=ISSUES + SITE.leads)
FLOW = 3000 + np.append(np.where(WET, 200, 60), [200] * SITE.leads) * NOISE
SETTLED = np.concatenate([np.full(SITE.open_steps, np.nan), FLOW])[:ISSUES]


def stated(count, paths=2):
    """Normal about the true mean, with a spread of 100: too wide when dry, too narrow when wet."""
    shape = (count, SITE.leads, 1)
    draws = 3000 + 100 * ndtri((np.arange(paths, dtype=np.float32) + 0.5) / paths)
    quantiles = np.tile(3000 + 100 * ndtri(LEVELS), shape)
    return Forecast(quantiles[..., 3], quantiles, np.tile(draws, shape))


def verify(rows=slice(None), held=None, outage=NEVER):
    now = Conditions(TIMES[rows], WET[rows], outage[rows], ~NEVER[rows])
    calibration = Calibration.for_site(SITE, held)
    return calibration.verify(stated(len(now.times)), now, SETTLED[rows], SITE, adapt=True)


def test_each_weathers_band_comes_to_its_true_width():
    factors, _ = verify()
    late = np.arange(ISSUES) > 3000
    bands = stretched(stated(ISSUES), factors, SITE).quantiles[:, 5]
    covered = (bands[:, 0] <= FLOW[6 : ISSUES + 6]) & (FLOW[6 : ISSUES + 6] <= bands[:, -1])
    for weather, truth in ((~WET, 0.6), (WET, 2.0)):
        assert np.median(factors[late & weather, 0]) == pytest.approx(truth, rel=0.12)
        assert 0.89 < covered[late & weather].mean() < 0.93  # it aims at 91% an hour ahead


def test_paths_keep_to_the_calibrated_quantiles():
    forecast = stretched(stated(1, paths=1000), verify()[0][-1:], SITE)
    np.testing.assert_allclose(path_quantiles(forecast.paths), forecast.quantiles, atol=1)


def test_one_issue_at_a_time_through_storage_equals_the_batch():
    batch, cycle_state = verify(slice(60))[0], CycleState()
    for row in range(60):
        factors, calibration = verify(slice(row, row + 1), cycle_state.calibration)
        cycle_state = CycleState.from_bytes(CycleState(calibration=calibration).to_bytes())
        np.testing.assert_array_equal(factors[0], batch[row])
    assert (batch[-1] != 1).all()


def test_an_outage_neither_narrows_the_bands_nor_teaches():
    _, held = verify(slice(400))
    factors, after = verify(slice(430, 490), held, outage=~NEVER)
    assert (held.stretch[0] < 0).all()
    assert (factors == 1).all()
    np.testing.assert_array_equal(after.stretch, held.stretch)


def test_live_skill_is_the_fading_persistence_index():
    rows = np.arange(ISSUES - SITE.open_steps)
    fading = (1 - SITE.step / SKILL_MEMORY) ** rows[::-1]
    error = sum(fading[k:] @ (FLOW[rows[k:]] - 3000) ** 2 for k in (3, 6, 9))
    reference = sum(fading[k:] @ (FLOW[rows[k:]] - FLOW[rows[:-k]]) ** 2 for k in (3, 6, 9))
    assert CycleState(calibration=verify()[1]).live_skill() == pytest.approx(1 - error / reference)
    assert CycleState(calibration=verify(slice(100))[1]).live_skill() is None


def test_a_new_model_keeps_the_stretch_but_not_the_skill():
    held = verify()[1]
    cycle_state = CycleState(calibration=held).for_new_model()
    assert cycle_state.live_skill() is None
    np.testing.assert_array_equal(cycle_state.calibration.stretch, held.stretch)
    assert not Calibration.for_site(replace(SITE, horizon=7200), held).stretch.any()
