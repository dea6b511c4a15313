"""What the numerics need to know about a plant. Durations are in seconds."""

import math
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Literal, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from forecasting.arrays import Ints

MINUTE, HOUR, DAY = 60, 3600, 86400
TIDE = 44_714
"""From one high water to the next."""
OPEN_FOR = HOUR
"""No step is settled sooner than this after its end."""
EVERY_STEP_TO = 12 * HOUR
"""Beyond this lead, only one step an hour is published."""
LONGEST_HORIZON = 48 * HOUR
_SHORT_SPAN = 30 * DAY

Role = Literal["inflow", "upstream", "level", "rain", "temperature", "ats_state"]
Quantity = Literal["flow", "level", "rain_depth", "rain_rate", "temperature", "state"]
"""In m3/h, m, mm per reading, mm/h, degC, and 0 or 1."""
Form = Literal["interval", "counter", "events"]
Stamp = Literal["end", "start"]
Sampling = Literal["auto", "regular", "on_change"]
FutureRain = Literal["none", "observed", "stored"]
_Times = TypeVar("_Times", int, Ints)


def step_offset(timezone: str, step: int) -> int:
    """How far the ends of steps lie after the multiples of `step`. Hourly steps end on the site's
    own hours, as its data does. Those that divide half an hour fit nearly every zone anyway."""
    if 30 * MINUTE % step == 0:
        return 0
    # One fixed day, so that a site's steps never move.
    return int(datetime(2025, 1, 1, tzinfo=ZoneInfo(timezone)).timestamp()) % step


def published_leads(step: int, horizon: int) -> Ints:
    """Seconds from the issue time to the end of each step that is stored and published."""
    leads = np.arange(step, horizon + 1, step)
    return leads[(leads <= EVERY_STEP_TO) | (leads % HOUR < step) | (leads == horizon)]


@dataclass(frozen=True)
class Sensor:
    """One series and the rules that judge it, in working units."""

    name: str
    role: Role
    quantity: Quantity
    delay: int = 0
    minimum: float = 0.0
    maximum: float = math.inf
    spike_jump: float = math.inf
    flatline_after: int = 0
    """0 turns the flatline rule off."""
    flatline_tolerance: float = 0.0
    sampling: Sampling = "auto"
    hold: int = HOUR
    """The longest time one reading may stand for."""
    stale_after: int = 30 * MINUTE
    zero_drift: float = 0.0
    """With a `minimum` of 0, a reading at most this far below it counts as 0."""
    lone_depth: float = math.inf
    """mm in ten minutes. A rain reading beyond it, between dry ones, needs confirming."""
    zero_band: float = 0.0
    """Learnt: readings this near to 0 are all the same to the flatline rule."""
    ceiling: float = math.inf
    """Learnt: the limit of a pump or a meter, at which flat readings are to be expected."""
    form: Form = "interval"
    stamp: Stamp = "end"
    interval: int = 0
    """How long a time each reading covers; 0 leaves that to be seen from their times."""
    is_volume: bool = False
    """The flow is stored in m3."""
    count_size: float = 1.0
    """What is stored for a 1 on the instrument, which tells where a counter rolls over."""
    sources: tuple[str, ...] = field(default=(), compare=False)
    """Those that may bring it. While one of them fails, silence says nothing of the weather."""

    @classmethod
    def typical(cls, name: str, role: Role, quantity: Quantity, threshold: float) -> "Sensor":
        """Default rules. The ATS threshold is the one scale that every plant states."""
        if quantity == "flow":
            return cls(
                name,
                role,
                quantity,
                maximum=25 * threshold,
                spike_jump=threshold,
                flatline_after=50 * MINUTE,
                zero_drift=0.005 * threshold,
            )
        if quantity == "level":  # an empty basin is flat, and a datum may lie anywhere
            return cls(name, role, quantity, minimum=-500.0, maximum=5000.0)
        if quantity == "temperature":
            return cls(name, role, quantity, minimum=-70.0, maximum=70.0, stale_after=3 * HOUR)
        if quantity == "state":
            return cls(name, role, quantity, maximum=1.0, sampling="on_change")
        maximum = 100.0 if quantity == "rain_depth" else 600.0
        return cls(name, role, quantity, maximum=maximum, stale_after=45 * MINUTE, lone_depth=8.0)

    @property
    def lowest(self) -> float:
        """The least reading that is in range."""
        return self.minimum or -self.zero_drift

    @property
    def silent_after(self) -> int:
        """The age of its newest reading at which the sensor counts as silent."""
        rests = self.sampling == "on_change" and not (
            self.form == "counter" and self.role == "rain"
        )
        return self.delay + self.stale_after + self.hold * rests


@dataclass(frozen=True)
class AtsRules:
    threshold: float
    activation: int = 30 * MINUTE
    """How long the plant needs to start ATS."""
    sustain: int = 30 * MINUTE
    """A shorter exceedance is no event."""
    miss_cost: float = 1.0
    """The cost of a missed event, in false alarms."""
    raise_probability: float | None = None
    """With `release_probability`, overrides the level learnt from history."""
    release_probability: float | None = None
    min_run: int = HOUR
    """How long ATS runs at least, once it has started."""
    min_rest: int = HOUR
    """How long after a release only measured flow can raise the alert again."""
    hold_without_flow: int = 12 * HOUR
    """How long after the last rain and the last high reading the alert holds without evidence."""


@dataclass(frozen=True)
class Basin:
    """A storage basin that receives the site's inflow."""

    capacity: float
    outflow: float
    level_series: str | None = None
    empty_level: float = 0.0
    full_level: float = 1.0
    unit_cost: float = 1.0


@dataclass(frozen=True)
class NetworkBasin:
    """A basin upstream of the plant, whose outflow can be throttled."""

    name: str
    to: str | None
    """The basin that takes its outflow; None for the plant."""
    level: Sensor
    outflow: Sensor
    levels: tuple[float, ...]
    volumes: tuple[float, ...]
    """m3 at each of those levels. The last is where it overflows."""
    max_outflow: float
    gravity: bool = False
    """The most that it can release grows with the root of its depth, to `max_outflow` when full."""
    travel_time: int = 0
    unit_cost: float = 1.0

    @property
    def volume(self) -> float:
        return self.volumes[-1]


@dataclass(frozen=True)
class Network:
    """A tree of basins that ends at the plant. Each is listed before the one that it drains to."""

    basins: tuple[NetworkBasin, ...]
    capacity: float
    """What the plant can treat, in m3/h. More is bypassed."""
    ats_capacity: float
    unit_cost: float = 1.0
    """Of a bypass."""

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        return tuple(sensor for basin in self.basins for sensor in (basin.level, basin.outflow))

    @cached_property
    def receivers(self) -> list[int]:
        """For each basin, the index of the one that it drains to. The plant comes after them."""
        names = [*(basin.name for basin in self.basins), None]
        return [names.index(basin.to) for basin in self.basins]


@dataclass(frozen=True)
class Site:
    name: str
    timezone: str
    sensors: tuple[Sensor, ...]
    ats: AtsRules
    step: int = 10 * MINUTE
    horizon: int = 3 * HOUR
    basin: Basin | None = None
    capacity: float | None = None
    """The most that the inlet can carry, in m3/h."""
    series_order: tuple[str, ...] = ()
    """In which a stored model reads the series, if one has been renamed since. Else by name."""
    network: Network | None = field(default=None, compare=False)

    @cached_property
    def inflow(self) -> Sensor:
        return next(sensor for sensor in self.sensors if sensor.role == "inflow")

    @cached_property
    def upstream(self) -> tuple[Sensor, ...]:
        """Upstream flows and levels, by name, so the order of the settings does not matter."""
        return self._with_roles("upstream", "level")

    @cached_property
    def gauges(self) -> tuple[Sensor, ...]:
        """Every rain series, whether from a gauge or from radar."""
        return self._with_roles("rain")

    @cached_property
    def thermometers(self) -> tuple[Sensor, ...]:
        return self._with_roles("temperature")

    @property
    def inputs(self) -> tuple[Sensor, ...]:
        """In the order in which models read them."""
        return (self.inflow, *self.upstream, *self.gauges, *self.thermometers)

    @cached_property
    def step_offset(self) -> int:
        return step_offset(self.timezone, self.step)

    def last_step_end(self, time: _Times) -> _Times:
        return time - (time - self.step_offset) % self.step

    def next_step_end(self, time: _Times) -> _Times:
        """`time` itself if a step ends then, as with `last_step_end`."""
        return time + (self.step_offset - time) % self.step

    @property
    def leads(self) -> int:
        """How many steps a model forecasts."""
        return self.horizon // self.step

    @cached_property
    def published_columns(self) -> Ints:
        """Which of those steps are published. Up to EVERY_STEP_TO, that is all of them."""
        return published_leads(self.step, self.horizon) // self.step - 1

    @cached_property
    def open_steps(self) -> int:
        """How many recent steps are read afresh each cycle, as late readings may change them."""
        delay = max(sensor.delay for sensor in self.sensors)
        return self.steps_in(OPEN_FOR + delay)

    @cached_property
    def rain_silent_after(self) -> float:
        """Rain is always a little late. Beyond this age it is missing, and may hide a storm."""
        return max((gauge.silent_after for gauge in self.gauges), default=math.inf)

    def steps_in(self, seconds: float) -> int:
        return max(1, math.ceil(seconds / self.step))

    def local(self, times: Ints) -> Ints:
        """What the site's wall clock shows, as seconds since its 1 January 1970, a Thursday."""
        if times.size and (span := int(times.max() - times.min())) <= _SHORT_SPAN:
            # Most calls fall between two changes of the clock, and pandas takes long to start.
            first, zone = int(times.min()), ZoneInfo(self.timezone)
            days = (*range(first, first + span, DAY), first + span)
            offsets = {datetime.fromtimestamp(day, zone).utcoffset() for day in days}
            if len(offsets) == 1 and (offset := offsets.pop()) is not None:
                return times.astype(np.int64) + int(offset.total_seconds())
        utc = pd.DatetimeIndex(times.ravel().astype("datetime64[s]"), tz="UTC")
        wall = utc.tz_convert(self.timezone).tz_localize(None).as_unit("s")
        return np.asarray(wall.asi8).reshape(times.shape)

    def _with_roles(self, *roles: Role) -> tuple[Sensor, ...]:
        chosen = (sensor for sensor in self.sensors if sensor.role in roles)
        rank = self.series_order.index if self.series_order else str
        return tuple(sorted(chosen, key=lambda sensor: rank(sensor.name)))
