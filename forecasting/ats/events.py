"""Sustained exceedances of the ATS threshold, and how well an alert was timed against them."""

import math
from typing import Literal, NamedTuple

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.site import HOUR, MINUTE, Site

SAME_EVENT_WITHIN = 3 * HOUR
READY_EARLIEST, READY_LATEST = 60 * MINUTE, 15 * MINUTE
"""Operators accept ATS being ready from this long before the onset to this long after it."""
_WINDING_DOWN, _FLAP_WITHIN = HOUR, 2 * HOUR


def exceedances(flow: Floats, site: Site) -> list[tuple[int, int]]:
    """First and last row of each event in consecutive steps. A missing step ends a run."""
    edges = np.diff((flow > site.ats.threshold).astype(np.int8), prepend=0, append=0)
    runs = np.flatnonzero(edges).reshape(-1, 2)
    events: list[tuple[int, int]] = []
    for first, stop in runs[(runs[:, 1] - runs[:, 0]) * site.step >= site.ats.sustain].tolist():
        if events and (first - events[-1][1]) * site.step < SAME_EVENT_WITHIN:
            first = events.pop()[0]
        events.append((first, stop - 1))
    return events


def ready_table(times: Ints, alert: Bools, flow: Floats, site: Site) -> dict[str, float]:
    """Judge an alert against the flow measured at its issue times, which are step ends in order.

    An event is warned of in time if the alert was raised so that ATS is ready within the accepted
    window, and is still active at the onset. A step with no issue counts as without alert or flow.
    """
    _, active, measured = consecutive(times, alert, flow, site)
    return judge_alert(active, exceedances(measured, site), site)


def consecutive(times: Ints, alert: Bools, flow: Floats, site: Site) -> tuple[Ints, Bools, Floats]:
    """With a row for every step from the first time to the last."""
    first = times[0] if len(times) else 0
    rows = (np.asarray(times, dtype=np.int64) - first) // site.step
    active = np.zeros(rows.max(initial=-1) + 1, dtype=bool)
    measured = np.full(len(active), np.nan)
    active[rows], measured[rows] = alert, flow
    return first + site.step * np.arange(len(active)), active, measured


class StormWarning(NamedTuple):
    timing: Literal["in_time", "early", "late", "missed"]
    steps: float
    """From the raising of the alert to the onset: negative if it came after, -inf if never."""


def _earliest(site: Site) -> int:
    return (site.ats.activation + READY_EARLIEST) // site.step


def _changes(active: Bools) -> tuple[Ints, Ints]:
    """The rows at which it was raised, and released."""
    changes = np.diff(active.astype(np.int8), prepend=0)
    return np.flatnonzero(changes > 0), np.flatnonzero(changes < 0)


def storm_warnings(active: Bools, events: list[tuple[int, int]], site: Site) -> list[StormWarning]:
    earliest, latest = _earliest(site), max(0, -((READY_LATEST - site.ats.activation) // site.step))
    raised, warnings = _changes(active)[0], []
    for onset, end in events:
        before = onset - raised[: np.searchsorted(raised, onset, "right")]
        timely = before[(before >= latest) & (before <= earliest)]
        if active[onset] and len(timely):
            warnings.append(StormWarning("in_time", timely[-1]))
        elif active[onset]:
            warnings.append(StormWarning("early" if before[-1] > earliest else "late", before[-1]))
        elif active[onset : end + 1].any():
            warnings.append(StormWarning("late", -float(active[onset : end + 1].argmax())))
        else:
            warnings.append(StormWarning("missed", -math.inf))
    return warnings


def judge_alert(active: Bools, events: list[tuple[int, int]], site: Site) -> dict[str, float]:
    """`ready_table` for consecutive steps whose events are already known. As in release 0.1, `late`
    takes in the alerts that were too early, and `median_lead_min` only those in time."""
    (raised, released), warnings = _changes(active), storm_warnings(active, events, site)
    justified, needed = np.zeros((2, len(active)), dtype=bool)
    for onset, end in events:
        opens = max(onset - _earliest(site), 0)
        justified[opens : end + 1] = True
        needed[opens : end + 1 + _WINDING_DOWN // site.step] = True
    leads = [steps * site.step / MINUTE for timing, steps in warnings if timing == "in_time"]
    late = sum(timing in ("early", "late") for timing, _ in warnings)
    rests = raised[1:] - released[: len(raised[1:])]
    false_alarms = int((~justified[raised]).sum())
    return {
        "events": len(events),
        "in_time": len(leads),
        "late": late,
        "missed": len(events) - len(leads) - late,
        "false_alarms": false_alarms,
        "ready_csi": len(leads) / max(len(events) + false_alarms, 1),
        "median_lead_min": float(np.median(leads)) if leads else 0.0,
        "needless_hours": float((active & ~needed).sum() * site.step / HOUR),
        "flaps": int((rests * site.step <= _FLAP_WITHIN).sum()),
    }
