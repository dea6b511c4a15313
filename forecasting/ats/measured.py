"""What the newest inflow readings say, before any check made for the model's sake.

Only a reading that is out of range, bad at source or excluded does not count.
"""

from typing import NamedTuple

import numpy as np

from forecasting.arrays import Bools, Floats, Ints, scalar_kernel, subroutine
from forecasting.observations.flags import Quality
from forecasting.observations.profile import MARGIN
from forecasting.observations.quality import is_flat
from forecasting.observations.record import Columns, InputRecord
from forecasting.observations.rhythm import REACH, Search, find_newest, rhythm_of
from forecasting.site import MINUTE, Site

_GOOD, _DOUBTED = int(Quality.GOOD), int(Quality.DOUBTED)
_STILL_AFTER = 20 * MINUTE
"""Shorter than the calm that a release needs, so that a dead meter cannot supply that."""
_STILL_READINGS = 3


class Measured(NamedTuple):
    """For each issue time; NaN where no reading counts."""

    value: Floats
    time: Floats
    waiting: Floats
    """Seconds since it arrived."""
    overdue: Bools
    """The next should have come by now."""
    above_for: Floats
    last_high: Floats
    """By the service's clock, if the sender's is slow. -inf for none."""
    still: Bools
    """The readings have been flat for longer than is usual."""
    stopped: Bools
    """They are still at zero, or have not moved since a long gap."""


class _Rules(NamedTuple):
    threshold: float
    lowest: float
    floor: float
    maximum: float
    step: float
    hold: float
    tolerance: float
    zero_band: float
    still_after: float
    on_change: bool
    is_lively: bool


def measured_inflow(record: InputRecord, site: Site, as_of: Ints) -> Measured:
    series, sensor = record.series(site.inflow.name), record.rules(site.inflow)
    profile = record.profile(sensor.name)
    usual_rest = MARGIN * profile.rest
    limits = (site.ats.threshold, sensor.lowest, sensor.minimum, sensor.maximum, site.step)
    flatness = (sensor.hold, sensor.flatline_tolerance, sensor.zero_band)
    still_after = max(_STILL_AFTER, usual_rest) if sensor.flatline_after else np.inf
    numbers = [float(number) for number in (*limits, *flatness, still_after)]
    rules = _Rules._make([*numbers, sensor.sampling == "on_change", profile.noise > 0])
    unknown = (np.nan, np.nan, np.nan, True, 0.0, -np.inf, False, False)
    measured = Measured._make(np.full(len(as_of), value) for value in unknown)
    search = Search.of(series, as_of)
    _measure(series.columns, search, rules, np.empty((2, len(search.rows))), measured)
    return measured


@scalar_kernel
def _measure(readings: Columns, search: Search, rules: _Rules, room: Floats, out: Measured) -> None:
    times, arrivals, values, quality = readings
    t, v = room[0], room[1]
    for i, now in enumerate(search.as_of):
        found, last, arrived = find_newest(readings, search, i), -1, np.nan
        interval, gap, lateness = rhythm_of(readings, search, found)
        for row in search.rows[:found]:
            counts = quality[row] == _GOOD or quality[row] == _DOUBTED
            if counts and rules.lowest <= values[row] <= rules.maximum:
                last, arrived = last + 1, arrivals[row]
                t[last], v[last] = times[row], max(values[row], rules.floor)
                if v[last] > rules.threshold:
                    out.last_high[i] = min(t[last] + lateness, now)
        if last < 0:
            continue
        waiting = now - max(arrived, t[last])
        patience = rules.hold if rules.on_change else max(MARGIN * gap, rules.step)
        out.value[i], out.time[i] = v[last], t[last]
        out.waiting[i], out.overdue[i] = waiting, waiting > patience
        if v[last] > rules.threshold:
            first = last
            while first and v[first - 1] > rules.threshold:
                if t[first] - t[first - 1] > max(rules.hold, MARGIN * interval):
                    break
                first -= 1
            # A meter that falls silent at high flow is taken to have stayed there.
            age = max(waiting, now - t[last] - lateness)
            since_then = age if rules.on_change or age > patience else 0.0
            beyond = max(_span(t, first, interval, rules), since_then)
            out.above_for[i] = t[last] - t[first] + beyond
        first, at_zero = _flat_from(v, last, rules), abs(v[last]) <= rules.zero_band
        flat_for = t[last] - t[first] + _span(t, first, interval, rules)
        # A meter that comes back from a long gap reading zero has yet to show that it is alive.
        has_resumed = first == 0 or t[first] - t[first - 1] > max(rules.hold, MARGIN * interval)
        # So has one that was lively, until it moves, if the gap hides whether it had died before.
        is_back = first == 0 and t[0] > now - REACH + rules.hold and v[last] <= rules.threshold
        is_unproven = (at_zero and has_resumed) or (is_back and rules.is_lively)
        is_unproven &= not rules.on_change and rules.still_after < np.inf
        is_still = is_unproven or flat_for >= rules.still_after
        out.still[i] = is_still and (at_zero or last + 1 - first >= _STILL_READINGS)
        out.stopped[i] = is_unproven or (is_still and at_zero)


@subroutine
def _span(t: Floats, i: int, interval: float, rules: _Rules) -> float:
    """How long before its stamp a reading began. After two long gaps in a row, the feed may have
    changed its rhythm, so the whole gap counts."""
    if rules.on_change:
        return 0.0
    gap = t[i] - t[i - 1] if i else np.inf
    has_slowed = i > 1 and t[i - 1] - t[i - 2] > MARGIN * interval
    return min(gap, max(interval, rules.hold * has_slowed))


@subroutine
def _flat_from(v: Floats, last: int, rules: _Rules) -> int:
    low, high = v[last], v[last]
    for first in range(last, 0, -1):
        low, high = min(low, v[first - 1]), max(high, v[first - 1])
        if not is_flat(low, high, rules.tolerance, rules.zero_band):
            return first
    return 0
