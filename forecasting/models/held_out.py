"""Forecasts that a fit had not seen the outcome of."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.observations.history import TrainingHistory
from forecasting.scores.verification import index_leads
from forecasting.site import Site


@dataclass(frozen=True)
class HeldOutForecasts:
    times: Ints
    """Consecutive step ends."""
    mean: Floats
    """At the leads of the persistence index. NaN where the row before stands for this one."""
    chance: Floats
    """The share of paths with a sustained exceedance about to begin."""

    @classmethod
    def of(cls, times: Ints, mean: Floats, chance: Floats, site: Site) -> Self:
        return cls(times, mean[:, index_leads(site)], chance)

    def rows(self, history: TrainingHistory) -> Ints:
        return np.searchsorted(history.times, self.times)
