"""The parameters of the cascade, and its equations over one step.

A state holds each reservoir's outflow, S/K, and then the dry flow, all in `Cascade.unit`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.models.greybox.options import Diffusion
from forecasting.models.rain_input import M3_PER_HECTARE_MM
from forecasting.models.reservoirs import harmonic_terms, route
from forecasting.site import DAY, HOUR, MINUTE

UNITS_IN_DRY_FLOW = 5.0
"""Additive noise fades out below one unit, so that storage stays positive."""
LOG_OFFSET = 1.0
"""Added to flow before its logarithm is observed, since a pumped inlet may read zero."""
_DRY_FLOW_REVERTS_IN = 3 * DAY


class Equations(NamedTuple):
    """Half a step of transport is `transport @ x + gain * runoff + base`."""

    transport: Floats
    gain: Floats
    base: Floats
    noise: Floats
    """Over a whole step the Lamperti state gains noise of size `noise + driven_noise * F`."""
    driven_noise: Floats
    keep: float
    """The share of F that survives a step."""
    observation_variance: float
    capacity: float
    backlog: float
    """Outflow beyond the capacity stays in the last reservoir, up to this much."""
    logarithmic: bool
    error_driven: bool
    start: Floats
    """The filter's state before any data: mean, covariance and F."""


@dataclass(frozen=True)
class Cascade:
    diffusion: Diffusion
    unit: float
    """m3/h"""
    harmonics: tuple[float, ...]
    """m3/h: the sine and cosine of 24 hours, then of 12."""
    area: float
    """Hectares."""
    time_constant: float
    """Minutes, as are `delay` and `memory`."""
    delay: float
    dry_flow: float
    """m3/h"""
    noise: tuple[float, ...]
    """For each reservoir, in Lamperti coordinates per root hour."""
    driven_noise: tuple[float, ...]
    memory: float
    dry_flow_noise: float
    observation_noise: float
    capacity: float | None = None
    """m3/h"""
    backlog: float = 0.0
    """m3 that wait in a full sewer; the rest overflows."""

    @property
    def reservoirs(self) -> int:
        return len(self.noise)

    @property
    def logarithmic(self) -> bool:
        return self.diffusion == "state"

    @property
    def capacity_in_units(self) -> float:
        return (self.capacity or math.inf) / self.unit

    def runoff(self, intensity: Floats) -> Floats:
        """From mm/h of rain, in units."""
        return intensity * (self.area * M3_PER_HECTARE_MM / self.unit)

    def daily_pattern(self, local: Ints) -> Floats:
        """In units."""
        terms = zip(self.harmonics, harmonic_terms(local), strict=True)
        return np.asarray(sum(weight / self.unit * term for weight, term in terms))

    def equations(self, step: int, *, frozen_dry_flow: bool = False) -> Equations:
        count, ratio = self.reservoirs, step / 2 / (self.time_constant * MINUTE)
        transport, gain, base = np.eye(count + 1), np.zeros(count + 1), np.zeros(count + 1)
        for row in range(count):
            route(transport[:count, row], 0.0, ratio)
        route(gain[:count], 1.0, ratio)
        transport[:, count] += gain
        level = self.dry_flow / self.unit
        if not frozen_dry_flow:
            transport[count, count] = math.exp(-step / 2 / _DRY_FLOW_REVERTS_IN)
            base[count] = (1 - transport[count, count]) * level
        spread = np.full(count + 1, 0.5 if self.logarithmic else UNITS_IN_DRY_FLOW / 2)
        spread[count] *= 0.5 * (self.dry_flow_noise > 0)
        mean = to_lamperti(np.full(count + 1, level), self.logarithmic)
        root_hours = math.sqrt(step / HOUR)
        return Equations(
            transport,
            gain,
            base,
            root_hours * np.array([*self.noise, 0.0 if frozen_dry_flow else self.dry_flow_noise]),
            root_hours * np.array([*self.driven_noise, 0.0]),
            math.exp(-step / (self.memory * MINUTE)),
            float(self.observation_noise) ** 2,
            self.capacity_in_units,
            self.backlog / self.unit / (self.time_constant * MINUTE / HOUR),
            self.logarithmic,
            self.diffusion == "error",
            np.concatenate([mean, np.diag(spread**2).ravel(), [0.0]]),
        )


def to_lamperti(storage: Floats, logarithmic: bool) -> Floats:
    """The Lamperti coordinate times the noise level, which needs no re-mapping as that changes."""
    return np.log(storage) if logarithmic else storage - 1 / storage


def from_lamperti(coordinate: Floats, logarithmic: bool) -> Floats:
    if logarithmic:
        return np.exp(coordinate)
    larger = (np.abs(coordinate) + np.sqrt(coordinate * coordinate + 4)) / 2
    return np.where(coordinate > 0, larger, 1 / larger)
