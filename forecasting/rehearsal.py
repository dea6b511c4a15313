"""Forecasts that a fit had not seen the outcome of, and what to expect of it live."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.signal import lfilter

from forecasting.arrays import Floats, Ints
from forecasting.calibration import SKILL_MEMORY
from forecasting.history import History
from forecasting.site import DAY, Site
from forecasting.verification import index_leads

_SELDOM, _MARGIN = 0.03, 0.05
_RECENT = 90 * DAY


@dataclass(frozen=True)
class Rehearsal:
    times: Ints
    """Consecutive step ends."""
    mean: Floats
    """At the leads of the persistence index."""
    chance: Floats
    """The share of paths with a sustained exceedance about to begin."""

    @classmethod
    def of(cls, times: Ints, mean: Floats, chance: Floats, site: Site) -> Self:
        return cls(times, mean[:, index_leads(site)], chance)

    def rows(self, history: History) -> Ints:
        return np.searchsorted(history.times, self.times)

    def low_skill(self, history: History) -> float | None:
        """A level that the running persistence index has lately seldom fallen to."""
        site, rows = history.site, self.rows(history)
        observed = history.ahead(history.flow)[rows][:, index_leads(site)]
        errors = np.stack([observed - self.mean, observed - history.flow[rows, None]]) ** 2
        errors = errors[:, np.isfinite(errors).all(axis=(0, 2))].sum(axis=2)
        running = lfilter([1], [1, site.step / SKILL_MEMORY - 1], errors)
        running = running[:, min(site.steps_in(SKILL_MEMORY), errors.shape[1] // 2) :]
        running = running[:, -site.steps_in(_RECENT) :]
        error, reference = running[:, running[1] > 0]
        return float(np.quantile(1 - error / reference, _SELDOM) - _MARGIN) if len(error) else None
