"""The table that models read: recent steps, as they were known at a given moment."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.observations.gauges import LEAD_IN, checked_gauges
from forecasting.observations.profile import Profiles
from forecasting.observations.quality import StepValues, context_needed, step_values
from forecasting.observations.record import InputRecord
from forecasting.observations.weather import LONG_DRY, WET_AFTER_RAIN, is_raining, time_since
from forecasting.site import MINUTE, Sensor, Site

RAIN_FADES_IN = 30 * MINUTE
_RAIN_BRIDGED_FOR = 60 * MINUTE
_ISSUES_AT_ONCE = 1024


@dataclass(frozen=True)
class ObservedSteps:
    """Independent runs of consecutive steps; every array is (runs, steps) or (runs, steps, n)."""

    times: Ints
    local: Ints
    """The site's wall clock at each step's end."""
    flow: Floats
    """NaN where missing or flagged, as are `upstream` and `gauges`."""
    upstream: Floats
    """One column for each of `Site.upstream`."""
    gauges: Floats
    """mm, one column for each of `Site.gauges`."""
    rain: Floats
    """mm, the mean of the gauges. Always finite: a best guess stands where it is missing."""
    rain_missing: Bools
    dry_spell: Floats
    """Seconds since it last rained."""
    temperature: Floats = field(default_factory=lambda: np.empty(0))
    """degC, the mean of the thermometers; NaN without one."""

    def __post_init__(self) -> None:
        if not self.temperature.size:
            object.__setattr__(self, "temperature", np.full(self.times.shape, np.nan))

    @property
    def wet(self) -> Bools:
        return self.dry_spell <= WET_AFTER_RAIN

    def __getitem__(self, index: Any) -> "ObservedSteps":
        """Index the runs and steps of every array, keeping them contiguous for the kernels."""
        return ObservedSteps(
            *(np.ascontiguousarray(getattr(self, f.name)[index]) for f in fields(self))
        )

    def after(self, dry_before: Floats | float, site: Site) -> "ObservedSteps":
        """The same steps with the dry spell counted on from `dry_before`."""
        # With no rain data, high flow is the only sign of a storm.
        signs = self.rain_missing & (self.flow > site.ats.threshold)
        raining = signs | is_raining(self.rain, site.step)
        return replace(self, dry_spell=time_since(raining, site.step, dry_before))


def lookback(site: Site, count: int, profiles: Profiles | None = None) -> int:
    """How far before an issue time `observe` reads."""
    learnt = InputRecord({}, profiles=profiles.by_series if profiles else {})
    context = max(context_needed(learnt.rules(sensor), site.step) for sensor in site.sensors)
    return (count + sum(map(site.steps_in, (LEAD_IN, _RAIN_BRIDGED_FOR, context)))) * site.step


def sensor_steps(record: InputRecord, site: Site, as_of: Ints, count: int) -> dict[str, StepValues]:
    """Each sensor's last `count` steps as known at each time in `as_of`, after every check."""

    lead_in, parts = site.steps_in(LEAD_IN) * bool(site.gauges), []
    for times in np.split(as_of, range(_ISSUES_AT_ONCE, len(as_of), _ISSUES_AT_ONCE)):
        part = {
            s.name: step_values(
                record.series(s.name), record.rules(s), site.step, times, count + lead_in
            )
            for s in (site.inflow, *site.upstream, *site.thermometers)
        }
        part |= checked_gauges(record, site, times, part) if site.gauges else {}
        parts.append({name: window.last(count) for name, window in part.items()})
    return {
        name: StepValues(*map(np.concatenate, zip(*(part[name] for part in parts), strict=True)))
        for name in parts[0]
    }


def checked_steps(
    record: InputRecord, site: Site, sensors: Iterable[Sensor], as_of: Ints, count: int
) -> dict[str, StepValues]:
    """`sensor_steps`, and the same for those of `sensors` that are no input of the models."""
    return sensor_steps(record, site, as_of, count) | {
        s.name: step_values(record.series(s.name), record.rules(s), site.step, as_of, count)
        for s in sensors
        if s not in site.sensors
    }


def observe(
    record: InputRecord, site: Site, as_of: Ints, count: int
) -> tuple[ObservedSteps, dict[str, StepValues]]:
    """The last `count` steps as known at each time in `as_of`, and each sensor's part in them."""
    bridge = site.steps_in(_RAIN_BRIDGED_FOR)
    gauge_names = {gauge.name for gauge in site.gauges}
    by_sensor = {
        name: window if name in gauge_names else window.last(count)
        for name, window in sensor_steps(record, site, as_of, count + bridge).items()
    }

    def columns(sensors: tuple[Sensor, ...], length: int) -> Floats:
        table = np.empty((len(as_of), length, len(sensors)))
        for column, sensor in enumerate(sensors):
            table[:, :, column] = by_sensor[sensor.name].values
        return table

    gauges = columns(site.gauges, count + bridge)
    measured = _mean_of_reporting(gauges)
    guess = _fade_last_rain(measured, site.step, bridge)[:, bridge:]
    nowcast = record.rain_forecasts.depths(as_of, site.step, 1 - count, count)
    missing = np.isnan(measured[:, bridge:])
    times = as_of[:, None] + site.step * np.arange(1 - count, 1)
    steps = ObservedSteps(
        times=times,
        local=site.local(times),
        flow=by_sensor[site.inflow.name].values,
        upstream=columns(site.upstream, count),
        gauges=np.ascontiguousarray(gauges[:, bridge:]),
        rain=np.where(missing & np.isfinite(nowcast), nowcast, guess),
        rain_missing=missing,
        dry_spell=np.empty(times.shape),
        temperature=_mean_of_reporting(columns(site.thermometers, count)),
    )
    return steps.after(LONG_DRY, site), by_sensor


def observed_flow(record: InputRecord, site: Site, as_of: Ints, count: int) -> Floats:
    """The `flow` of `observe` alone, at a fraction of the cost."""
    read = count + site.steps_in(_RAIN_BRIDGED_FOR) + site.steps_in(LEAD_IN) * bool(site.gauges)
    series, rules = record.series(site.inflow.name), record.rules(site.inflow)
    return step_values(series, rules, site.step, as_of, read).values[:, -count:]


def _mean_of_reporting(sensors: Floats) -> Floats:
    reporting = np.isfinite(sensors).sum(axis=2)
    return np.nansum(sensors, axis=2) / np.where(reporting, reporting, np.nan)


def _fade_last_rain(rain: Floats, step: int, reach: int) -> Floats:
    """Fill gaps with the last known rain, dying away as showers do."""
    index = np.arange(rain.shape[1])
    known = np.maximum.accumulate(np.where(np.isfinite(rain), index, 0), axis=1)
    last, age = np.nan_to_num(np.take_along_axis(rain, known, axis=1)), index - known
    return np.where(age <= reach, last * np.exp(-age * step / RAIN_FADES_IN), 0.0)
