"""What the learners remember of the past: recent values, running means and routed rain.

Flows and levels are kept as the square root of their scaled value, which evens out the size of
errors between a dry night and a storm.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from forecasting.arrays import Bools, Floats, scalar_kernel
from forecasting.models.rhythm import LARGEST_CHANGE, ORDER
from forecasting.observations.history import TrainingHistory
from forecasting.observations.steps import ObservedSteps
from forecasting.observations.weather import LONG_DRY, WET_AFTER_RAIN
from forecasting.site import DAY, HOUR, MINUTE, Site

FLOW_MEMORY, UPSTREAM_MEMORY, RAIN_MEMORY = 4 * HOUR, 2 * HOUR, 2 * HOUR
MEAN_TIMES = np.array([2 * HOUR, 8 * HOUR, 48 * HOUR])
ROUTING_TIMES = np.array([15 * MINUTE, 30 * MINUTE, HOUR, 3 * HOUR, 12 * HOUR, 36 * HOUR])
RESERVOIRS = 3
HARMONICS = 4
_PROFILE_TIME = 3 * DAY
_RHYTHM_TIME = 2 * DAY
_BASE = 0.5
"""Added under the root, so that it is not steep near zero flow."""
_MEANS = len(MEAN_TIMES)


class SeriesState(NamedTuple):
    """One flow's or level's part of the states."""

    age: Floats
    """Steps since the last good value."""
    means: Floats
    roughness: Floats
    """Running means of the absolute second difference, over MEAN_TIMES."""
    lags: Floats
    """Newest first. The last good value stands in for missing ones."""


class RainState(NamedTuple):
    age: Floats
    outflows: Floats
    """mm/h from each reservoir of each cascade."""
    lags: Floats


class TrackedState(NamedTuple):
    flow: SeriesState
    upstream: list[SeriesState]
    rain: RainState
    profile: Floats
    """The recent daily pattern: its level, then a cosine and a sine term for each harmonic."""
    rhythm: Floats
    """Running autocovariances of the flow's changes, in which a pump's cycle shows."""
    dry_spell: Floats

    @property
    def wet(self) -> Bools:
        return self.dry_spell <= WET_AFTER_RAIN


@dataclass(frozen=True)
class Tracker:
    site: Site
    offsets: list[float]
    """For the inflow, then each upstream series; as are `scales`."""
    scales: list[float]

    @classmethod
    def for_history(cls, history: TrainingHistory) -> Self:
        sensors = (history.site.inflow, *history.site.upstream)
        offsets, scales = [], []
        for sensor, column in zip(
            sensors, [history.flow, *history.steps.upstream[0].T], strict=True
        ):
            known = column[np.isfinite(column)] if np.isfinite(column).any() else np.zeros(1)
            offsets.append(float(np.quantile(known, 0.01)) if sensor.quantity == "level" else 0.0)
            scales.append(float(np.abs(known - offsets[-1]).mean()) or 1.0)
        return cls(history.site, offsets, scales)

    def root(self, values: Floats, series: int = 0) -> Floats:
        return np.sqrt(np.maximum(values - self.offsets[series], 0) / self.scales[series] + _BASE)

    def flow(self, root: Floats) -> Floats:
        return self.scales[0] * np.maximum(np.maximum(root, 0) ** 2 - _BASE, 0)

    @cached_property
    def _edges(self) -> list[int]:
        steps_in, head = self.site.steps_in, 1 + 2 * _MEANS
        sizes = [head + max(ORDER + 2, steps_in(FLOW_MEMORY))]
        sizes += [head + max(5, steps_in(UPSTREAM_MEMORY))] * len(self.site.upstream)
        sizes += [1 + RESERVOIRS * len(ROUTING_TIMES) + steps_in(RAIN_MEMORY)]
        sizes += [1 + 2 * HARMONICS, ORDER + 1, 1]
        return [0, *np.cumsum(sizes).tolist()]

    @property
    def size(self) -> int:
        return self._edges[-1]

    def read(self, states: Floats) -> TrackedState:
        *series, rain, profile, rhythm, dry_spell, _ = np.split(states, self._edges[1:], axis=1)
        flow, *upstream = (
            SeriesState(s[:, 0], *np.split(s[:, 1:], [_MEANS, 2 * _MEANS], axis=1)) for s in series
        )
        routed = RainState(rain[:, 0], *np.split(rain[:, 1:], [RESERVOIRS * len(ROUTING_TIMES)], 1))
        return TrackedState(flow, upstream, routed, profile, rhythm, dry_spell[:, 0])

    def initial_state(self) -> Floats:
        state = np.zeros((1, self.size))
        tracked = self.read(state)
        for series in (tracked.flow, *tracked.upstream):
            series.age[:], series.lags[:] = LONG_DRY / self.site.step, np.nan
        tracked.profile[:, 0] = np.sqrt(1 + _BASE)
        return state[0]

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        step, edges = self.site.step, self._edges
        states = np.ascontiguousarray(states)
        out = np.empty((*steps.times.shape, self.size))
        oldest, gains = LONG_DRY / step, -np.expm1(-step / MEAN_TIMES)
        for series, values in enumerate([steps.flow, *np.moveaxis(steps.upstream, 2, 0)]):
            roots = np.ascontiguousarray(self.root(values, series))
            _follow(states, roots, gains, oldest, edges[series], edges[series + 1], out)
        gains = -np.expm1(-step / ROUTING_TIMES)
        rate = steps.rain * (HOUR / step)
        _route(states, rate, steps.rain_missing, gains, oldest, edges[-5], edges[-4], out)
        angle = (steps.local % DAY) * (2 * np.pi / DAY)
        _learn_profile(states, self.root(steps.flow), angle, step / _PROFILE_TIME, edges[-4], out)
        _learn_rhythm(states, step / _RHYTHM_TIME, edges[-3], out)
        out[:, :, -1] = steps.dry_spell
        return out


@scalar_kernel
def _follow(
    states: Floats, values: Floats, gains: Floats, oldest: float, lo: int, hi: int, out: Floats
) -> None:
    means, roughness, lags = lo + 1, lo + 1 + _MEANS, lo + 1 + 2 * _MEANS
    for run in range(values.shape[0]):
        before = states[run]
        for t in range(values.shape[1]):
            now, value = out[run, t], values[run, t]
            for k in range(lo, lags + 1):
                now[k] = before[k]
            for k in range(lags + 1, hi):
                now[k] = before[k - 1]
            if np.isnan(value):
                now[lo] = min(before[lo] + 1, oldest)
            elif before[lo] >= oldest:
                now[lo] = 0
                for k in range(means, hi):
                    now[k] = 0.0 if roughness <= k < lags else value
            else:
                gap = int(before[lo]) + 1
                for k in range(min(gap, hi - lags)):  # a straight line across any gap
                    now[lags + k] = value + (before[lags] - value) * k / gap
                now[lo] = 0
                bend = abs(value - 2 * now[lags + 1] + now[lags + 2])
                for k in range(_MEANS):
                    now[means + k] += gains[k] * (value - now[means + k])
                    now[roughness + k] += gains[k] * (bend - now[roughness + k])
            before = now


@scalar_kernel
def _route(
    states: Floats,
    rate: Floats,
    missing: Bools,
    gains: Floats,
    oldest: float,
    lo: int,
    hi: int,
    out: Floats,
) -> None:
    lags = lo + 1 + RESERVOIRS * len(gains)
    for run in range(rate.shape[0]):
        before = states[run]
        for t in range(rate.shape[1]):
            now = out[run, t]
            now[lo] = min(before[lo] + 1, oldest) if missing[run, t] else 0.0
            for cascade in range(len(gains)):
                inflow = rate[run, t]
                for k in range(lo + 1 + cascade * RESERVOIRS, lo + 1 + (cascade + 1) * RESERVOIRS):
                    inflow = before[k] + gains[cascade] * (inflow - before[k])
                    now[k] = inflow if inflow > 1e-12 else 0.0  # denormal numbers are slow
            now[lags] = rate[run, t]
            for k in range(lags + 1, hi):
                now[k] = before[k - 1]
            before = now


@scalar_kernel
def _learn_profile(
    states: Floats, values: Floats, angle: Floats, gain: float, lo: int, out: Floats
) -> None:
    """Least mean squares on daily harmonics. Errors are clipped, so a storm moves it little."""
    for run in range(values.shape[0]):
        before = states[run]
        for t in range(values.shape[1]):
            now = out[run, t]
            error = values[run, t] - before[lo]
            for k in range(1, HARMONICS + 1):
                now[lo + 2 * k - 1] = np.cos(k * angle[run, t])
                now[lo + 2 * k] = np.sin(k * angle[run, t])
            for k in range(lo + 1, lo + 1 + 2 * HARMONICS):
                error -= before[k] * now[k]
            error = 0.0 if np.isnan(error) else min(max(error, -0.15), 0.15)
            now[lo] = before[lo] + 6 * gain * error
            for k in range(lo + 1, lo + 1 + 2 * HARMONICS):
                now[k] = before[k] + 2 * gain * error * now[k]
            before = now


@scalar_kernel
def _learn_rhythm(states: Floats, gain: float, lo: int, out: Floats) -> None:
    lags, limit = 1 + 2 * _MEANS, LARGEST_CHANGE
    for run in range(out.shape[0]):
        before = states[run]
        for t in range(out.shape[1]):
            now = out[run, t]
            newest = min(max(now[lags] - now[lags + 1], -limit), limit)
            for k in range(ORDER + 1):
                now[lo + k] = before[lo + k]
                if now[0] == 0:  # the flow is known
                    earlier = min(max(now[lags + k] - now[lags + k + 1], -limit), limit)
                    now[lo + k] += gain * (newest * earlier - now[lo + k])
            before = now
