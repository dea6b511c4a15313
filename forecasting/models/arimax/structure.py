"""Which terms an equation has, and the input values that those terms read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.site import DAY

_MINUTES_A_DAY = DAY // 60
_CLOCK_ANGLE = 2 * np.pi * np.arange(_MINUTES_A_DAY) / _MINUTES_A_DAY


class Lags(NamedTuple):
    """`terms` consecutive values of an input, the newest `first` steps before the target."""

    terms: int
    first: int

    @property
    def steps(self) -> range:
        return range(self.first, self.first + self.terms)


UNUSED = Lags(0, 0)


@dataclass(frozen=True)
class Structure:
    """Coefficients are ordered: AR, MA, constant, rain, each upstream series, harmonics."""

    p: int
    d: int
    q: int
    rain: Lags = UNUSED
    upstream: tuple[Lags, ...] = ()
    harmonics: int = 0
    rain_limit: float | None = None
    """mm a step. Rain beyond it overflows, and adds no more flow."""

    @property
    def size(self) -> int:
        lagged = sum(lags.terms for lags in (self.rain, *self.upstream))
        return self.p + self.q + 1 + lagged + 2 * self.harmonics

    @property
    def reach(self) -> int:
        """How many values of an input must be remembered."""
        return max(lags.steps.stop for lags in (self.rain, *self.upstream))

    def split(self, coefficients: Floats) -> tuple[Floats, Floats, Floats]:
        """The AR, MA and input coefficients."""
        arma = self.p + self.q
        return coefficients[: self.p], coefficients[self.p : arma], coefficients[arma:]

    def on_levels(self, ar: Floats) -> Floats:
        """AR coefficients for the series itself, with the differencing multiplied in."""
        return -np.convolve(np.append(1.0, -ar), [1.0, -1.0][: self.d + 1])[1:]


@dataclass(frozen=True)
class Signals:
    """Inputs around some target steps. On the last axis, each array ends with the targets."""

    local: Ints
    """The wall clock at the targets alone."""
    rain: Floats
    upstream: tuple[Floats, ...] = ()

    def __getitem__(self, rows: Any) -> "Signals":
        return Signals(self.local[rows], self.rain[rows], tuple(u[rows] for u in self.upstream))

    def columns(self, structure: Structure) -> Iterator[Floats]:
        """What each input coefficient multiplies, shaped like `local`."""
        targets = self.local.shape[-1]
        yield np.ones(self.local.shape)
        limit = structure.rain_limit
        inputs = (self.rain if limit is None else np.minimum(self.rain, limit), *self.upstream)
        for values, lags in zip(inputs, (structure.rain, *structure.upstream), strict=False):
            for lag in lags.steps:
                stop = values.shape[-1] - lag
                yield values[..., stop - targets : stop]
        if structure.harmonics:
            minute = self.local // 60 % _MINUTES_A_DAY
            for cycles in range(1, structure.harmonics + 1):
                yield np.cos(cycles * _CLOCK_ANGLE)[minute]
                yield np.sin(cycles * _CLOCK_ANGLE)[minute]

    def drive(self, structure: Structure, weights: Floats) -> Floats:
        """The inputs' whole contribution to each target."""
        total = np.zeros(self.local.shape)
        for weight, column in zip(weights, self.columns(structure), strict=True):
            total += weight * column
        return total
