"""Equal linear reservoirs in a row (Nash's cascade), and a sewer that is nothing more."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize

from forecasting.arrays import Floats, Ints, Json, scalar_kernel, subroutine
from forecasting.errors import TrainingError
from forecasting.models.capacity import FULL_FROM, find_capacity
from forecasting.models.rain_input import LONGEST_DELAY, M3_PER_HECTARE_MM, delayed, window_length
from forecasting.observations.history import TrainingHistory
from forecasting.site import DAY, HOUR, MINUTE

RESERVOIRS = 3
FASTEST, SLOWEST = 2.0, 1440.0
"""Time constants, in minutes."""


@subroutine
def route(outflows: Floats, inflow: float, ratio: float) -> float:
    """Move each reservoir's outflow on, exactly, by `ratio` time constants of steady inflow.
    Returns the last one's mean over that time."""
    decay, gained = math.exp(-ratio), 0.0
    for row in range(len(outflows) - 1, -1, -1):
        weight, after = decay, inflow
        for lag in range(row + 1):
            after += weight * (outflows[row - lag] - inflow)
            weight *= ratio / (lag + 1)
        after = after if abs(after) > 1e-30 else 0.0  # denormal numbers are slow
        gained += after - outflows[row]
        outflows[row] = after
    return inflow - gained / ratio


@scalar_kernel
def _route_all(start: Floats, inflow: Floats, ratios: Floats, held: Floats, out: Floats) -> None:
    for run in range(len(inflow)):
        for t in range(inflow.shape[1]):
            for row in range(start.shape[1]):
                held[run, t, row] = held[run, t - 1, row] if t else start[run, row]
            out[run, t] = route(held[run, t], inflow[run, t], ratios[run])


def routed(start: Floats, inflow: Floats, ratio: Floats | float) -> tuple[Floats, Floats]:
    """From (runs, reservoirs) and (runs, steps): the mean outflow in each step, and the reservoirs
    after it."""
    out, held = np.empty(inflow.shape), np.empty((*inflow.shape, start.shape[1]))
    _route_all(start.copy(), np.array(inflow, order="C"), np.ones(len(start)) * ratio, held, out)
    return out, held


def harmonic_terms(local: Ints) -> list[Floats]:
    angle = 2 * np.pi * (local % DAY) / DAY
    sine, cosine = np.sin(angle), np.cos(angle)
    return [sine, cosine, 2 * sine * cosine, cosine**2 - sine**2]


@dataclass(frozen=True)
class LinearSewer:
    """Flow is the dry flow, plus a daily pattern, plus the rain on an area through the cascade."""

    area: float
    """Hectares."""
    time_constant: float
    """Minutes, as is `delay`."""
    delay: float
    dry_flow: float
    """m3/h, as are the rest."""
    harmonics: list[float]
    capacity: float | None

    @classmethod
    def fit(cls, history: TrainingHistory, capacity: float | None) -> Self:
        """By least squares. Given the time constant and the delay, the rest is linear."""
        site, flow = history.site, history.flow
        if np.isfinite(flow).sum() * site.step < 2 * DAY or np.nanmin(flow) == np.nanmax(flow):
            raise TrainingError("the reservoirs need two days of good flow that is not constant")
        capacity = capacity or find_capacity(flow, site.step)
        if (rows := flow <= FULL_FROM * (capacity or np.inf)).sum() * site.step < DAY:
            raise TrainingError(f"the flow is nearly always at or above the capacity of {capacity}")
        dry = np.column_stack([np.ones(rows.sum()), *harmonic_terms(history.steps.local[0, rows])])
        before, empty = np.zeros((1, window_length(site))), np.zeros((1, RESERVOIRS))

        def best_given(timing: Floats) -> tuple[float, Self]:
            hectare = cls(1.0, math.exp(timing[0]), 10 * float(timing[1]), 0.0, [], None)
            runoff, _ = hectare.runoff(empty, before, history.steps.rain, site.step)
            design = np.column_stack([runoff[0, rows], dry])
            weights = np.linalg.lstsq(design.T @ design, design.T @ flow[rows])[0]
            if weights[0] <= 0:
                weights = np.append(0.0, np.linalg.lstsq(dry, flow[rows])[0])
            area, level, *harmonics = weights.tolist()
            sewer = cls(area, hectare.time_constant, hectare.delay, level, harmonics, capacity)
            return math.log(np.mean((design @ weights - flow[rows]) ** 2) + 1e-12), sewer

        grid = [np.array([math.log(k), d]) for k in (10, 30, 90, 270) for d in (0.5, 3.0, 7.0)]
        timing = minimize(
            lambda timing: best_given(timing)[0],
            min(grid, key=lambda timing: best_given(timing)[0]),
            method="Nelder-Mead",
            bounds=[(math.log(FASTEST), math.log(SLOWEST)), (0, LONGEST_DELAY / MINUTE / 10)],
            options={"xatol": 0.01, "fatol": 1e-5},
        ).x
        return best_given(timing)[1]

    def intensity(self, before: Floats, rain: Floats, step: int) -> Floats:
        """mm/h that reach the first reservoir. `rain` follows the window `before`."""
        return delayed(before, rain, self.delay * MINUTE / step) * (HOUR / step)

    def runoff(
        self, start: Floats, before: Floats, rain: Floats, step: int
    ) -> tuple[Floats, Floats]:
        """m3/h in each step, and the reservoirs after it in mm/h."""
        ratio = step / MINUTE / self.time_constant
        out, held = routed(start, self.intensity(before, rain, step), ratio)
        return out * (self.area * M3_PER_HECTARE_MM), held

    def daily_pattern(self, local: Ints) -> Floats:
        terms = zip(self.harmonics, harmonic_terms(local), strict=True)
        return np.asarray(sum(weight * term for weight, term in terms))

    def describe(self) -> Json:
        pattern = self.daily_pattern(np.arange(0, DAY, HOUR))
        return {
            "effective_area_ha": round(self.area, 2),
            "time_constant_min": round(self.time_constant, 1),
            "rain_delay_min": round(self.delay, 1),
            "dry_flow_m3h": round(self.dry_flow, 1),
            "daily_range_m3h": round(float(np.ptp(pattern)), 1),
        } | ({"capacity_m3h": round(self.capacity)} if self.capacity else {})
