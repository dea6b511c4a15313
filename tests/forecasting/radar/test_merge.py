import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from forecasting.radar.merge import CellFilter

CELLS = CellFilter((4, 5), 1500.0, np.array([6, 13]))


def test_a_cell_keeps_a_fifth_and_takes_a_tenth_from_each_neighbour():
    expected = np.zeros((4, 5))
    expected[:3, :3], expected[1, 1] = 0.1, 0.2
    np.testing.assert_allclose(CELLS.transition[6], expected.ravel())
    np.testing.assert_allclose(CELLS.transition.sum(axis=1), 1)


def test_the_filter_agrees_with_statsmodels():
    random = np.random.default_rng(3)
    observed = random.gamma(2, 2, (6, 22))
    observed[random.random(observed.shape) < 0.3] = observed[3] = observed[4, :20] = np.nan
    design, change = np.eye(20)[[*range(20), 6, 13]], CELLS.correlation
    matrices = {"transition": CELLS.transition, "selection": np.eye(20), "state_cov": change}
    peer = KalmanFilter(22, 20, design=design, obs_cov=CELLS.noise, **matrices)
    start = CELLS.transition @ (10 * change) @ CELLS.transition.T + change
    peer.initialize_known(np.full(20, np.nanmean(observed[0])), start)
    peer.bind(observed)
    estimate = CELLS.estimate(observed[:, :20], observed[:, 20:])
    np.testing.assert_allclose(estimate, peer.filter().filtered_state[:, -1], rtol=1e-8)


@pytest.mark.parametrize(("before", "after"), [(0, 12), (12, 0)])
def test_gauges_follow_the_rain_at_once_when_the_radar_fails(before, after):
    radar = np.vstack([np.full((5, 20), before), np.full((1, 20), np.nan)])
    gauges = np.vstack([np.full((5, 2), before), [after, after]])
    assert CELLS.estimate(radar, gauges).mean() == pytest.approx(after)


def test_gauges_pull_a_radar_that_reads_low_towards_them():
    assert 6.5 < CELLS.estimate(np.full((6, 20), 4.0), np.full((6, 2), 8.0)).mean() < 8


def test_without_observations_there_is_no_estimate():
    assert np.isnan(CELLS.estimate(np.full((2, 20), np.nan), np.full((2, 2), np.nan))).all()
