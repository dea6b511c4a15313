"""Everything a site has received, each item with the time it arrived."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from forecasting.arrays import Bools, Floats, Ints, scalar_kernel, subroutine
from forecasting.observations.flags import Quality
from forecasting.observations.profile import Profile
from forecasting.site import DAY, HOUR, Sensor, Site

Arrive = Callable[[Floats, Floats, int], Floats]
"""Other arrival times, from times, arrivals and the usual delay."""
Columns = tuple[Floats, Floats, Floats, Ints]


@dataclass(frozen=True)
class Readings:
    """One series in time order. Of rows with the same time, the last that has arrived wins."""

    times: Floats
    arrivals: Floats
    values: Floats
    quality: Ints
    implied: Floats = field(default_factory=lambda: np.empty(0))
    """The times of rows that stand for no measurement of their own, as the zeros between tips."""

    def where(self, rows: Bools | Ints) -> "Readings":
        times, arrivals, values, quality = self.columns
        return Readings(times[rows], arrivals[rows], values[rows], quality[rows], self.implied)

    @property
    def columns(self) -> Columns:
        """As the kernels take them."""
        return self.times, self.arrivals, self.values, self.quality

    def rows_within(self, reach: float, until: Floats) -> tuple[Ints, int]:
        """(2, len(until)): the rows that begin and follow the `reach` seconds up to each time.
        And the most rows that any of those spans holds."""
        bounds = self.times.searchsorted(np.array([until - reach, until]), side="right")
        return bounds, int((bounds[1] - bounds[0]).max(initial=0))

    @classmethod
    def of(
        cls,
        times: ArrayLike = (),
        values: ArrayLike = (),
        arrivals: ArrayLike | None = None,
        quality: ArrayLike = 0,
    ) -> "Readings":
        """Build from rows in the order they were stored. By default each arrives on time."""
        stamps = np.asarray(times, dtype=np.float64)
        order = np.argsort(stamps, kind="stable")
        return cls(
            stamps[order],
            np.asarray(stamps if arrivals is None else arrivals, dtype=np.float64)[order],
            np.asarray(values, dtype=np.float64)[order],
            np.broadcast_to(np.asarray(quality, dtype=np.uint8), stamps.shape)[order],
        )


class RainForecast(NamedTuple):
    """`depths[i]` mm are expected between `edges[i]` and `edges[i + 1]`; NaN is unknown."""

    issued_at: float
    arrived_at: float
    edges: Floats
    depths: Floats
    priority: int = 0
    """Where forecasts overlap, the higher priority wins, and then the later issue."""


RAIN_FORECAST_MAX_AGE = 6 * HOUR


class RainForecasts:
    """Rain forecasts packed for look-up. One expires after half its own span, or six hours."""

    def __init__(self, forecasts: Iterable[RainForecast] = ()) -> None:
        ordered = sorted(forecasts, key=lambda forecast: forecast.issued_at)
        self.issued = np.array([f.issued_at for f in ordered], dtype=np.float64)
        self.arrived: Floats = np.array([f.arrived_at for f in ordered], dtype=np.float64)
        self._priority = np.array([f.priority for f in ordered], dtype=np.int64)
        self._offsets = np.cumsum([0, *(len(f.edges) for f in ordered)])
        self._edges = np.concatenate([np.empty(0), *(f.edges for f in ordered)])
        self._depths = np.concatenate([np.empty(0), *(np.append(f.depths, 0) for f in ordered)])

    def __len__(self) -> int:
        return len(self.issued)

    def rearrived(self, arrive: Arrive, delay: int) -> "RainForecasts":
        moved = copy(self)
        moved.arrived = arrive(self.issued, self.arrived, delay)
        return moved

    def depths(self, as_of: Ints, step: int, first: int, count: int) -> Floats:
        """Forecast mm, (issues, count), in the steps ending `first`, ... steps after `as_of`."""
        out, now = np.full((len(as_of), count), np.nan), as_of.astype(np.float64)
        if len(self):
            packed = (self.issued, self.arrived, self._priority, self._offsets, self._edges)
            issued_by, rank = self.issued.searchsorted(now, "right"), np.empty(count, np.int64)
            _look_up(*packed, self._depths, now, issued_by, step, first, rank, out)
        return out


@subroutine
def _depth_between(edges: Floats, depths: Floats, start: float, end: float) -> float:
    if start < edges[0] or end > edges[-1]:
        return np.nan
    total, i, beyond = 0.0, 0, len(edges)
    while beyond - i > 1:
        middle = (i + beyond) // 2
        i, beyond = (middle, beyond) if edges[middle] <= start else (i, middle)
    while edges[i] < end:
        overlap = min(end, edges[i + 1]) - max(start, edges[i])
        total += depths[i] * overlap / (edges[i + 1] - edges[i])
        i += 1
    return total


@scalar_kernel
def _look_up(
    issued: Floats,
    arrived: Floats,
    priority: Ints,
    offsets: Ints,
    edges: Floats,
    depths: Floats,
    as_of: Floats,
    issued_by: Ints,
    step: int,
    first: int,
    rank: Ints,
    out: Floats,
) -> None:
    for row, now in enumerate(as_of):
        for f in range(issued_by[row] - 1, -1, -1):
            age = now - issued[f]
            if age > RAIN_FORECAST_MAX_AGE:
                break
            lo, hi = offsets[f], offsets[f + 1]
            if arrived[f] > now or age > (edges[hi - 1] - issued[f]) / 2:
                continue
            for k in range(len(rank)):
                if math.isnan(out[row, k]) or priority[f] > rank[k]:
                    end = now + (first + k) * step
                    depth = _depth_between(edges[lo:hi], depths[lo:hi], end - step, end)
                    if not math.isnan(depth):
                        out[row, k], rank[k] = depth, priority[f]


class Period(NamedTuple):
    """A stretch (since, until] of a series that is set aside."""

    series: str
    since: float
    until: float
    quality: Quality


@dataclass(frozen=True)
class InputRecord:
    readings: Mapping[str, Readings]
    rain_forecasts: RainForecasts = field(default_factory=RainForecasts)
    accepted_scales: Mapping[str, float] = field(default_factory=dict)
    """By series, when the change of scale began that an engineer last accepted."""
    profiles: Mapping[str, Profile] = field(default_factory=dict)

    def series(self, name: str) -> Readings:
        return self.readings.get(name) or Readings.of()

    def profile(self, name: str) -> Profile:
        return self.profiles.get(name) or Profile()

    def rules(self, sensor: Sensor) -> Sensor:
        """The sensor with what has been learnt of it."""
        return self.profile(sensor.name).applied_to(sensor)

    def setting_aside(self, periods: Iterable[Period]) -> "InputRecord":
        readings = dict(self.readings)
        for name, since, until, quality in periods:
            if series := readings.get(name):
                inside = (series.times > since) & (series.times <= until)
                if quality == Quality.DOUBTED:  # a doubt must not hide a worse verdict
                    inside &= series.quality == Quality.GOOD
                marked = np.where(inside, np.uint8(quality), series.quality)
                readings[name] = replace(series, quality=marked)
        return replace(self, readings=readings)

    def has_readings(self, sensors: Iterable[Sensor], after: int, by: int) -> bool:
        """Whether any that is later than `after` had arrived `by` then."""
        return any(
            ((series.times > after) & (np.maximum(series.times, series.arrivals) <= by)).any()
            for series in (self.series(sensor.name) for sensor in sensors)
        )

    def backdated(self, site: Site, known_by: int) -> "InputRecord":
        """For training: what was back-filled by `known_by` counts as imported history does.

        Otherwise weeks of readings sent in one go would look like weeks of dead sensors.
        """

        def arrive(times: Floats, arrivals: Floats, delay: int) -> Floats:
            back_filled = (arrivals > times + delay + HOUR) & (arrivals <= known_by)
            return np.where(back_filled, times + delay, arrivals)

        return self._rearrived(arrive, site.sensors)

    def as_history(self, site: Site, watched_since: float) -> "InputRecord":
        """For a hindcast: what was measured before the service first ran, or came over a day late,
        counts as imported. The rest keeps the lateness that the service met with."""

        def arrive(times: Floats, arrivals: Floats, delay: int) -> Floats:
            is_history = (times < watched_since) | (arrivals > times + delay + DAY)
            return np.where(is_history, np.minimum(times + delay, arrivals), arrivals)

        return self._rearrived(arrive, site.sensors)

    def sooner(self, seconds: int) -> "InputRecord":
        """As if everything had arrived so much sooner."""
        return self._rearrived(lambda _, arrivals, __: arrivals - seconds) if seconds else self

    def without_delays(self) -> "InputRecord":
        """For looking back, never for forecasting: as if every reading had arrived on time."""
        prompt = {name: replace(r, arrivals=r.times) for name, r in self.readings.items()}
        return replace(self, readings=prompt)

    def _rearrived(self, arrive: Arrive, sensors: Sequence[Sensor] = ()) -> "InputRecord":
        delays = {sensor.name: sensor.delay for sensor in sensors}
        readings = dict(self.readings)
        for name, each in self.readings.items():
            arrivals = arrive(each.times, each.arrivals, delays.get(name, 0))
            for same in (each.arrivals, each.times):  # years of readings are worth sharing
                arrivals = same if np.array_equal(arrivals, same) else arrivals
            readings[name] = replace(each, arrivals=arrivals)
        rain_delay = max((s.delay for s in sensors if s.role == "rain"), default=0)
        forecasts = self.rain_forecasts.rearrived(arrive, rain_delay)
        return replace(self, readings=readings, rain_forecasts=forecasts)
