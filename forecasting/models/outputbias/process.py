"""One set of parameters: g(flow) = g(cascade) + bias + noise, and the filter that follows it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints, scalar_kernel
from forecasting.models.rain_input import delayed
from forecasting.models.reservoirs import RESERVOIRS, LinearSewer
from forecasting.site import HOUR, MINUTE

BIAS, VARIANCE = RESERVOIRS, RESERVOIRS + 1
"""A state is the reservoirs, and then these."""


@dataclass(frozen=True)
class Transform:
    """Box-Cox, shifted so that a pumped inlet may read zero."""

    power: float
    unit: float
    """m3/h"""
    shift: float = 0.1

    def __call__(self, flow: Floats) -> Floats:
        return (np.maximum(flow, 0) / self.unit + self.shift) ** self.power / self.power

    def flow(self, values: Floats) -> Floats:
        return (np.maximum(values * self.power, 0) ** (1 / self.power) - self.shift) * self.unit


class Simulated(NamedTuple):
    """For each of (runs, steps), on the transformed scale."""

    level: Floats
    kick: Floats
    """The variance that the bias gains in the step."""
    reservoirs: Floats


@dataclass(frozen=True)
class BiasedSewer:
    """The bias is an Ornstein-Uhlenbeck process. Spreads are on the transformed scale."""

    sewer: LinearSewer
    memory: float
    """tau, in minutes, as is `rain_lag`."""
    dry_spread: float
    spread_per_rain: float
    """kappa, for each mm/h."""
    rain_lag: float
    noise: float

    def initial_state(self) -> Floats:
        return np.append(np.zeros(VARIANCE), self.dry_spread**2)

    def keep(self, step: int) -> float:
        return math.exp(-step / MINUTE / self.memory)

    def simulate(
        self, states: Floats, before: Floats, rain: Floats, local: Ints, g: Transform, step: int
    ) -> Simulated:
        """`rain` follows the window `before`."""
        sewer = self.sewer
        runoff, held = sewer.runoff(states[:, :BIAS], before, rain, step)
        flow = np.minimum(
            sewer.dry_flow + sewer.daily_pattern(local) + runoff, sewer.capacity or np.inf
        )
        lagged = delayed(before, rain, self.rain_lag * MINUTE / step) * (HOUR / step)
        variance = self.dry_spread**2 + (self.spread_per_rain * lagged) ** 2
        return Simulated(g(flow), (1 - self.keep(step) ** 2) * variance, held)

    def filtered(
        self, states: Floats, simulated: Simulated, observed: Floats, step: int
    ) -> tuple[Floats, float]:
        """The state after each step, and the log-likelihood of `observed`, which is transformed."""
        after, errors = np.empty((*observed.shape, 2)), observed - simulated.level
        start, kick = states[:, BIAS:].copy(), np.ascontiguousarray(simulated.kick)
        likelihood = _filter(start, errors, kick, self.keep(step), self.noise**2, after)
        return np.dstack([simulated.reservoirs, after]), likelihood


@scalar_kernel
def _filter(
    start: Floats, errors: Floats, kick: Floats, keep: float, noise: float, after: Floats
) -> float:
    likelihood = 0.0
    for run in range(len(errors)):
        bias, variance = start[run, 0], start[run, 1]
        for t in range(errors.shape[1]):
            bias, variance = keep * bias, keep * keep * variance + kick[run, t]
            surprise = errors[run, t] - bias
            if not math.isnan(surprise):
                total = variance + noise
                likelihood -= (math.log(2 * math.pi * total) + surprise * surprise / total) / 2
                bias, variance = bias + variance / total * surprise, variance * noise / total
            after[run, t, 0], after[run, t, 1] = bias, variance
    return likelihood
