"""Radar and gauges merged by a Kalman filter over cells (Grum et al. 2002; Löwe 2014).

Changes in the rain, and part of the radar's error, are taken to be alike in nearby cells. That is
what lets a few gauges correct the radar around them, and stand in for it when it is missing.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from forecasting.arrays import Floats, Ints

_OWN_SHARE = 0.2
_CORRELATION_LENGTH = 20_000.0
# Variances, as shares of that of the rain's change in one step. Only their ratios matter.
_RADAR_SHARED, _RADAR_OWN, _GAUGE, _START = 0.1, 0.05, 0.05, 10.0


@dataclass(frozen=True, eq=False)
class CellFilter:
    """Square cells of `size` metres, numbered row by row, and the cell that each gauge is in."""

    shape: tuple[int, int]
    size: float
    gauge_cells: Ints

    def estimate(self, radar: Floats, gauges: Floats) -> Floats:
        """Each cell's rain in the last step, from (steps, cells) and (steps, gauges) with gaps."""
        observed = np.hstack([radar, gauges])
        if np.isnan(radar[-1]).all():  # showers move on, so the last pattern seen would mislead
            observed = observed[-1:]
        cells = np.concatenate([np.arange(radar.shape[1]), self.gauge_cells])
        steps = np.flatnonzero(~np.isnan(observed).all(axis=1))
        if not len(steps):
            return np.full(radar.shape[1], np.nan)
        if np.nanmax(observed) == 0:
            return np.zeros(radar.shape[1])
        state = np.full(radar.shape[1], np.nanmean(observed[steps[0]]))
        covariance = _START * self.correlation
        for values in observed[steps[0] :]:
            state = self.transition @ state
            covariance = self.transition @ covariance @ self.transition.T + self.correlation
            if len(seen := np.flatnonzero(~np.isnan(values))):
                cross = covariance[cells[seen]]
                spread = cross[:, cells[seen]] + self.noise[np.ix_(seen, seen)]
                gain = cho_solve(cho_factor(spread), cross).T
                state = state + gain @ (values[seen] - state[cells[seen]])
                covariance = covariance - gain @ cross
        return state

    @cached_property
    def transition(self) -> Floats:
        """Each cell keeps a share, and takes the rest from its eight neighbours. A neighbour
        beyond the edge counts as the cell itself, so even rain stays even."""
        matrix = (np.abs(self._offsets).max(axis=0) == 1) * (1 - _OWN_SHARE) / 8
        return matrix + np.diag(1 - matrix.sum(axis=1))

    @cached_property
    def correlation(self) -> Floats:
        return np.exp(-np.hypot(*self._offsets) * self.size / _CORRELATION_LENGTH)

    @cached_property
    def noise(self) -> Floats:
        """The covariance of the errors of the radar's cells, followed by the gauges."""
        count = len(self.correlation)
        noise = np.diag([_RADAR_OWN] * count + [_GAUGE] * len(self.gauge_cells))
        noise[:count, :count] += _RADAR_SHARED * self.correlation
        return noise

    @property
    def _offsets(self) -> Ints:
        places = np.indices(self.shape).reshape(2, -1)
        return places[:, :, None] - places[:, None, :]
