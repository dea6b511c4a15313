"""Sample paths through given quantiles, by the Schaake shuffle (Clark et al. 2004).

Each path keeps, from lead to lead, the ranks that one past forecast's outcome had. So paths swing
and persist as real errors do, and their quantiles are exactly those of the forecast.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forecasting.arrays import Bools, Floats, Ints, scalar_kernel
from forecasting.issued import LEVELS, MEDIAN
from forecasting.models.rows import dry_and_wet

PATHS = 200
_FEWEST_CASES = 50


@dataclass(frozen=True)
class Scenarios:
    ranks: Ints
    """(dry and wet, leads, PATHS)"""

    @classmethod
    def from_outcomes(cls, quantiles: Floats, observed: Floats, wet: Bools) -> Self:
        error = observed - quantiles[..., MEDIAN]
        edge = np.where(error > 0, quantiles[..., -1], quantiles[..., 0])
        scaled = error / (np.abs(edge - quantiles[..., MEDIAN]) + 1e-9)
        whole, rng = np.isfinite(scaled).all(axis=1), np.random.default_rng(0)
        if whole.sum() < PATHS:  # a meter with many short gaps
            scaled = pd.DataFrame(scaled).interpolate(axis=1, limit_direction="both").to_numpy()
            whole = np.isfinite(scaled).all(axis=1)
        if whole.sum() < _FEWEST_CASES:  # a new plant's errors are taken for random walks
            scaled = rng.standard_normal((2 * PATHS, scaled.shape[1])).cumsum(axis=1)
            whole, wet = np.ones(2 * PATHS, dtype=bool), np.arange(2 * PATHS) < PATHS
        ranks = []
        for weather in dry_and_wet(np.asarray(whole), wet, _FEWEST_CASES):
            rows = np.flatnonzero(weather)
            cases = scaled[rng.choice(rows, PATHS, replace=len(rows) < PATHS)]
            ranks.append(cases.T.argsort(axis=1, kind="stable").argsort(axis=1))
        return cls(np.array(ranks, dtype=np.int16))

    @cached_property
    def _mixtures(self) -> Floats:
        """(weather, leads, LEVELS, PATHS): each path as a weighted sum of the quantiles."""
        at, known = ndtri((np.arange(PATHS) + 0.5) / PATHS), ndtri(LEVELS)
        # Beyond the outer quantiles errors are heavier-tailed than normal.
        beyond = np.maximum(np.abs(at) - known[-1], 0)
        at = at + np.sign(at) * beyond**2
        segment = np.clip(np.searchsorted(known, at) - 1, 0, len(LEVELS) - 2)
        share = (at - known[segment]) / np.diff(known)[segment]
        weights = np.zeros((PATHS, len(LEVELS)), dtype=np.float32)
        weights[np.arange(PATHS), segment] = 1 - share
        weights[np.arange(PATHS), segment + 1] = share
        return np.ascontiguousarray(weights[self.ranks].swapaxes(2, 3))

    def paths(self, quantiles: Floats, wet: Bools) -> Floats:
        """(issues, leads, PATHS), float32."""
        paths = np.empty((*quantiles.shape[:2], PATHS), dtype=np.float32)
        _mix(quantiles.astype(np.float32, order="C"), self._mixtures, wet.astype(np.int64), paths)
        return paths


@scalar_kernel
def _mix(quantiles: Floats, mixtures: Floats, weather: Ints, paths: Floats) -> None:
    for i in range(quantiles.shape[0]):
        for lead in range(quantiles.shape[1]):
            row, weights = paths[i, lead], mixtures[weather[i], lead]
            for n in range(PATHS):
                row[n] = 0
            for level in range(quantiles.shape[2]):
                value = quantiles[i, lead, level]
                for n in range(PATHS):
                    row[n] += value * weights[level, n]
            for n in range(PATHS):
                row[n] = max(row[n], np.float32(0))
