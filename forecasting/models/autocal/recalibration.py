"""At each step, estimate the cascade again on the last 12 hours, with the last estimate as prior.

A state is the slots below, and then the window's rain and its flow less the daily pattern, oldest
first. Rain and the reservoirs are in mm/h.
"""

import math

import numpy as np

from forecasting.arrays import Floats, scalar_kernel, subroutine
from forecasting.models.rain_input import M3_PER_HECTARE_MM
from forecasting.models.reservoirs import RESERVOIRS, route
from forecasting.site import HOUR, MINUTE

WINDOW = 12 * HOUR
AREA, TIME_CONSTANT, DRY_FLOW = range(3)
THEN, NOW = 3, 3 + RESERVOIRS
"""Where the reservoirs begin: as they were before the window, and as they are after it."""
SIMULATED = NOW + RESERVOIRS
"""The window's last flow, as the cascade has it."""
RAIN = SIMULATED + 1
_ITERATIONS, _NUDGE = 3, 1e-4


def recalibrated(
    states: Floats, rain: Floats, flow: Floats, prior: Floats, noise: float, step: int
) -> Floats:
    """The state after each of (runs, steps). `prior` is (lowest, highest and sd, 3 parameters)."""
    after, scratch = np.empty((*rain.shape, states.shape[1])), np.empty((6, max(4, RESERVOIRS)))
    _advance(states.copy(), rain.copy(), flow.copy(), prior, noise, step / MINUTE, after, scratch)
    return after


@scalar_kernel
def _advance(
    states: Floats,
    rain: Floats,
    flow: Floats,
    prior: Floats,
    noise: float,
    minutes: float,
    after: Floats,
    scratch: Floats,
) -> None:
    size = states.shape[1]
    last_rain = (size + RAIN) // 2 - 1
    for run in range(len(states)):
        for t in range(rain.shape[1]):
            old, new = after[run, t - 1] if t else states[run], after[run, t]
            for k in range(size - 1):
                new[k] = old[k + (k >= RAIN)]
            new[last_rain], new[size - 1] = rain[run, t], flow[run, t]
            route(new[THEN:NOW], old[RAIN], minutes / old[TIME_CONSTANT])
            for iteration in range(_ITERATIONS + 1):
                _linearise(new, prior[2], noise, minutes, scratch)
                if iteration < _ITERATIONS:
                    _improve(new, old, prior, scratch)


@subroutine
def _linearise(state: Floats, sds: Floats, noise: float, minutes: float, scratch: Floats) -> None:
    """Simulate the window. The first three rows of `scratch` get the normal equations of its
    errors, for moves in units of the prior's sd."""
    length, held = (len(state) - RAIN) // 2, state[NOW:SIMULATED]
    nudged, terms = scratch[3, :RESERVOIRS], scratch[4]
    for k in range(RESERVOIRS):
        held[k] = nudged[k] = state[THEN + k]
    for k in range(12):
        scratch[k // 4, k % 4] = 0.0
    ratio, gain = minutes / state[TIME_CONSTANT], state[AREA] * M3_PER_HECTARE_MM
    for t in range(length):
        runoff = route(held, state[RAIN + t], ratio)
        slower = route(nudged, state[RAIN + t], ratio / (1 + _NUDGE))
        state[SIMULATED] = state[DRY_FLOW] + gain * runoff
        error = state[RAIN + length + t] - state[SIMULATED]
        if not math.isnan(error):
            terms[AREA] = M3_PER_HECTARE_MM * runoff * sds[AREA]
            by_time = gain * (slower - runoff) / (_NUDGE * state[TIME_CONSTANT])
            terms[TIME_CONSTANT] = by_time * sds[TIME_CONSTANT]
            terms[DRY_FLOW], terms[3] = sds[DRY_FLOW], error
            for i in range(3):
                for k in range(4):
                    scratch[i, k] += terms[i] * terms[k] / (noise * noise)


@subroutine
def _improve(state: Floats, previous: Floats, prior: Floats, system: Floats) -> None:
    """One Gauss-Newton step on the log posterior, by Gauss-Jordan elimination."""
    for i in range(3):
        system[i, i] += 1
        system[i, 3] -= (state[i] - previous[i]) / prior[2, i]
    for pivot in range(3):
        for i in range(3):
            factor = (i != pivot) * system[i, pivot] / system[pivot, pivot]
            for k in range(4):
                system[i, k] -= factor * system[pivot, k]
    for i in range(3):
        moved = state[i] + prior[2, i] * system[i, 3] / system[i, i]
        state[i] = min(max(moved, prior[0, i]), prior[1, i])
