"""Each basin's own runoff, which nobody measures, from its level and the outflows."""

from typing import NamedTuple

import numpy as np

from forecasting.arrays import Bools, Floats
from forecasting.observations.flags import Flag
from forecasting.observations.quality import flag_readings, step_values
from forecasting.observations.record import InputRecord
from forecasting.observations.rhythm import feed_rhythm
from forecasting.site import HOUR, Network, NetworkBasin, Sensor, Site

_MAY_SPILL_FROM = 0.98
"""The share of its volume from which a basin's overflow may go unseen."""


class Balance(NamedTuple):
    """Over consecutive steps, in m3/h, and NaN where unknown. Nodes are the basins, then the plant,
    whose runoff is what reaches it through no basin."""

    runoff: Floats
    """(steps, nodes)"""
    is_least: Bools
    """The basin was full, so its runoff was at least so much."""
    outflows: Floats
    """(steps, basins)"""
    stored: Floats
    """(basins,): m3 by the newest level; NaN if that is stale."""
    fresh_until: float
    """When the first of those levels goes stale."""

    @property
    def exact_runoff(self) -> Floats:
        return np.where(self.is_least, np.nan, self.runoff)


def water_balance(
    record: InputRecord, site: Site, network: Network, now: int, count: int
) -> Balance:
    """For the `count` steps that end at `now`, from what had arrived by then."""
    lead_in = site.steps_in(max(basin.travel_time for basin in network.basins))
    ends = now + site.step * np.arange(-count, 1)

    def means(sensor: Sensor) -> Floats:
        series, rules = record.series(sensor.name), record.rules(sensor)
        return step_values(series, rules, site.step, ends[-1:], count + lead_in).values[0]

    flows = np.column_stack(
        [*(means(basin.outflow) for basin in network.basins), means(site.inflow)]
    )
    runoff, is_least = flows[lead_in:].copy(), np.zeros((count, flows.shape[1]), dtype=bool)
    stored, fresh_until = np.full(len(network.basins), np.nan), np.inf
    for index, (basin, receiver) in enumerate(zip(network.basins, network.receivers, strict=True)):
        times, volumes = _volumes(record, basin, int(ends[0]) - site.step, now, site.step)
        rhythm = feed_rhythm(record.series(basin.level.name), ends[-1:])
        patience = rhythm.patience(basin.level)[0]
        fresh_until = min(fresh_until, times.max(initial=-np.inf) + patience)
        held = np.full(len(ends), np.nan)
        if len(times):
            stored[index] = volumes[-1] if now <= times[-1] + patience else np.nan
            nearest = np.interp(ends, times, np.arange(len(times))).round().astype(int)
            is_seen = np.abs(times[nearest] - ends) < max(site.step, rhythm.gap[0])
            # Held flat after its newest reading, a filling basin would seem to get less.
            rise = (volumes[-1] - np.interp(times[-1] - site.step, times, volumes)) / site.step
            since = rise * np.maximum(ends - times[-1], 0)
            estimate = np.clip(np.interp(ends, times, volumes) + since, 0, basin.volume)
            held[is_seen] = estimate[is_seen]
        runoff[:, index] += np.diff(held) * (HOUR / site.step)
        is_least[:, index] = np.fmax(held[1:], held[:-1]) >= _MAY_SPILL_FROM * basin.volume
        sent = np.arange(lead_in, len(flows)) - basin.travel_time / site.step
        runoff[:, receiver] -= np.interp(sent, np.arange(len(flows)), flows[:, index])
    return Balance(runoff, is_least, flows[lead_in:, :-1], stored, float(fresh_until))


def _volumes(
    record: InputRecord, basin: NetworkBasin, since: int, now: int, step: int
) -> tuple[Floats, Floats]:
    """The times of the good levels, and the m3 at each."""
    series = record.series(basin.level.name)
    rows = np.arange(*series.times.searchsorted([since, now], "right"))
    known = series.where(rows[series.arrivals[rows] <= now])
    times, levels, flags = flag_readings(known, basin.level, step)
    good = flags == Flag.GOOD
    return times[good], np.interp(levels[good], basin.levels, basin.volumes)
