"""What the newest steps show of a storm, for telling people why the advice is as it is."""

import numpy as np

from forecasting.arrays import Floats, Json
from forecasting.observations.record import InputRecord
from forecasting.observations.steps import observe
from forecasting.site import HOUR, MINUTE, Site

_SPAN = 3 * HOUR
_SAME_SHOWER_WITHIN, _DRIZZLE_MM_H = 30 * MINUTE, 0.2


def storm_signs(record: InputRecord, site: Site, time: int, reads_rain_forecasts: bool) -> Json:
    """From the steps as they were known at `time`. What is not known has no key."""
    count, end = site.steps_in(_SPAN) + 1, site.last_step_end(time)
    steps = observe(record.sooner(time - end), site, np.array([end]), count)[0]
    signs: Json = {}
    measured = ~steps.rain_missing[0]
    if measured.any() and time - steps.times[0, measured][-1] <= site.rain_silent_after + site.step:
        until = int(steps.times[0, measured][-1])
        depths = np.where(measured, steps.rain[0], 0)[1 : count - (end - until) // site.step]
        signs["rain"] = _latest_shower(depths, site.step, until)
    if reads_rain_forecasts:
        coming = record.rain_forecasts.depths(np.array([time]), site.step, 1, count - 1)[0]
        if known := int(np.logical_and.accumulate(np.isfinite(coming)).sum()):
            signs["coming"] = {"mm": round(float(coming[:known].sum()), 1), "s": known * site.step}
    signs["upstream"] = [
        {"series": sensor.name, "role": sensor.role, "then": known[0], "now": known[-1]}
        for sensor, values in zip(site.upstream, steps.upstream[0].T, strict=True)
        if np.isfinite(values[-site.steps_in(sensor.silent_after) - 1 :]).any()
        and (known := values[np.isfinite(values)].round(3).tolist())
    ]
    return signs


def _latest_shower(depths: Floats, step: int, end: int) -> Json:
    rainy = np.flatnonzero(depths > _DRIZZLE_MM_H * step / HOUR)
    if not len(rainy):
        return {"mm": round(float(depths.sum()), 1), "from": end - len(depths) * step, "to": end}
    breaks = np.flatnonzero((np.diff(rainy) - 1) * step > _SAME_SHOWER_WITHIN)
    first, stop = int(rainy[breaks[-1] + 1 if len(breaks) else 0]), int(rainy[-1]) + 1
    since, until = (end - (len(depths) - row) * step for row in (first, stop))
    return {"mm": round(float(depths[first:stop].sum()), 1), "from": since, "to": until}
