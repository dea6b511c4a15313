"""The ways of setting the gates."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.astlingen.sewer import SITE, STEP, simulate
from forecasting.arrays import Floats
from forecasting.control.advice import Fallback, advise
from forecasting.control.balance import water_balance
from forecasting.control.runoff import Conditions, RunoffModel, period_edges
from forecasting.observations.record import InputRecord
from forecasting.site import HOUR

STRATEGIES = ("base", "equal_filling", "median_only", "advice")
_DRY_MM, _DRY_FOR = 0.5, 12 * HOUR
"""With less rain in that time, the gates rest as in the base case."""


class MedianOnly(RunoffModel):
    def paths(self, now: Conditions) -> Floats:
        return np.median(super().paths(now), axis=0, keepdims=True)


class Foresight:
    """In place of a runoff model: the runoff that will come, from a run of the base case."""

    site = SITE

    def __init__(self, rain: pd.Series) -> None:
        base, self._times = simulate(rain, None), rain.index
        balance = water_balance(base.record, SITE, SITE.network, int(rain.index[-1]), len(rain))
        runoff = np.nan_to_num(balance.runoff) + np.pad(base.spills, [(0, 0), (0, 1)])
        self._runoff = np.pad(runoff, [(0, SITE.leads), (0, 0)])

    def paths(self, now: Conditions) -> Floats:
        first, edges = self._times.searchsorted(now.local[0, -SITE.leads]), period_edges(SITE)
        sums = np.add.reduceat(self._runoff[first : first + SITE.leads], edges[:-1])
        return (sums.T / np.diff(edges)).clip(0)[None]


def spilled(rain: pd.Series, model: RunoffModel, strategy: str) -> dict[str, float]:
    used = {"median_only": MedianOnly(**vars(model)), "advice": model}.get(strategy)
    used = Foresight(rain) if strategy == "foresight" else used

    def controller(record: InputRecord, now: int) -> Floats | None:
        if record.series("rain").values[-_DRY_FOR // STEP :].sum() < _DRY_MM:
            return None
        advice = advise(record, SITE, SITE.network, used, now)
        assert advice.fallback == (Fallback.NONE if used else Fallback.NO_MODEL)
        return advice.outflows[:, 0]

    with threadpool_limits(1):
        return simulate(rain, None if strategy == "base" else controller).spilled
