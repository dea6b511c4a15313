"""The one interface that every model family implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from forecasting.arrays import Floats, Json
from forecasting.issued import LEVELS, MEDIAN, QUANTILE_NAMES  # noqa: F401 (release 0.1)
from forecasting.models.held_out import HeldOutForecasts
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import DAY, Site

WARM_UP = 14 * DAY
"""A state is built by running this much data through a model's initial one."""


class Options(BaseModel):
    """A family's settings. Each has a default."""

    model_config = ConfigDict(extra="forbid", frozen=True)


def _ignore_progress(fraction: float, message: str) -> None:
    """Nobody is watching."""


@dataclass(frozen=True)
class Executor:
    """What a caller lends to long work: somewhere to report, and workers."""

    progress: Callable[[float, str], None] = _ignore_progress
    map: Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]] = map
    """Ordered, and perhaps on other machines: the function and the items must be picklable."""

    def part(self, start: float, end: float) -> "Executor":
        """For a stage that takes progress from `start` to `end`."""
        return Executor(
            lambda fraction, message: self.progress(start + fraction * (end - start), message),
            self.map,
        )


Workshop = Executor
"""Its name in release 0.1, which the last argument of `Model.fit` and `refit` keeps too."""


@dataclass(frozen=True)
class Forecast:
    """Flow in m3/h, never negative, from many issue times."""

    mean: Floats
    """(issues, leads)"""
    quantiles: Floats
    """(issues, leads, LEVELS), never crossing."""
    paths: Floats
    """(issues, leads, paths), float32. `paths[i, :, n]` is one possible future."""
    limit: Floats | None = None
    """(issues,): what none of it passes, even when its bands are stretched."""

    def within(self, limit: Floats | None) -> "Forecast":
        if limit is None or not np.isfinite(limit).any():
            return self
        limit = limit if self.limit is None else np.fmin(limit, self.limit)
        return Forecast(
            np.minimum(self.mean, limit[:, None]),
            np.minimum(self.quantiles, limit[:, None, None]),
            np.minimum(self.paths, limit[:, None, None].astype(np.float32)),
            limit,
        )

    @classmethod
    def from_paths(cls, paths: Floats, mean: Floats | None = None) -> "Forecast":
        paths = np.maximum(paths, 0, dtype=np.float32)
        mean = paths.mean(axis=2, dtype=np.float64) if mean is None else np.maximum(mean, 0)
        return cls(mean, path_quantiles(paths), paths)


def path_quantiles(paths: Floats) -> Floats:
    """LEVELS over the last axis. Sorting is several times faster than `np.quantile`."""
    ordered = np.sort(paths, axis=-1)
    position = np.clip(LEVELS * paths.shape[-1] - 0.5, 0, paths.shape[-1] - 1)
    below, above = ordered[..., position.astype(int)], ordered[..., np.ceil(position).astype(int)]
    return below + (above.astype(np.float64) - below) * (position % 1)


class Model(ABC):
    """A fitted, immutable model of one site.

    All it remembers of the past is its state, a float64 vector of fixed length. No issue time's
    result may depend on which others share its batch: the live cycle is a batch of one.
    """

    options_type: ClassVar[type[Options]] = Options
    format: ClassVar[int] = 1
    """The version of `parameters()`. A change to it, or to the state, needs `upgrade`."""
    needs_rain: ClassVar[bool] = True
    """Whether training refuses a history in which the site's rain series show no rain."""
    reviews_itself: ClassVar[bool] = False
    """Whether some of its fits come with `held_out_forecasts`, which hold until the next such."""
    held_out_forecasts: HeldOutForecasts | None = None
    """Over the whole history. They are not stored."""

    def __init__(self, site: Site) -> None:
        self.site = site

    @classmethod
    def knows_sewers(cls, options: Any) -> bool:
        """Whether it brings enough with it to need only a day of history, and no rain. It then
        also reads rain forecasts that it was not trained with."""
        return False

    @classmethod
    @abstractmethod
    def fit(cls, history: TrainingHistory, options: Any, workshop: Executor) -> Self:
        """Estimate from `history` alone. Raises TrainingError if it cannot support a model."""

    def refit(self, history: TrainingHistory, options: Any, workshop: Executor) -> Self:
        """Estimate again, free to keep the structure chosen before and to start from here."""
        return self.fit(history, options, workshop)

    @abstractmethod
    def parameters(self) -> Json:
        """Plain JSON without NaN, from which `restore` rebuilds exactly this model."""

    @classmethod
    @abstractmethod
    def restore(cls, site: Site, parameters: Json) -> Self: ...

    @classmethod
    def upgrade(cls, parameters: Json, stored_format: int) -> Json:
        """Bring parameters of an earlier format up to date."""
        return parameters

    @abstractmethod
    def describe(self) -> Json:
        """For an engineer, in physical units: a one-line `summary`, then values and tables
        (lists of flat dicts)."""

    @abstractmethod
    def initial_state(self) -> Floats:
        """The state before the warm-up."""

    @abstractmethod
    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        """From (runs, state), the state after each step: (runs, steps, state). A new array."""

    def after(self, states: Floats, steps: ObservedSteps) -> Floats:
        """The state after the last step, for a family that has it cheaper than all of them."""
        return self.advance(states, steps)[:, -1].copy()

    @abstractmethod
    def forecast(self, states: Floats, outlook: Outlook) -> Forecast:
        """From (issues, state). Bands widen while flow, rain or an upstream input is missing."""

    def expected(self, states: Floats, outlook: Outlook) -> Floats:
        """A point forecast, (issues, leads), for a family that has one cheaper than its paths."""
        return self.forecast(states, outlook).mean
