"""Sustained exceedances of the ATS threshold, and how well an alert was timed against them."""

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
    rows = (np.asarray(times) - times[0]) // site.step if len(times) else np.empty(0, dtype=int)
    active = np.zeros(rows.max(initial=-1) + 1, dtype=bool)
    measured = np.full(len(active), np.nan)
    active[rows], measured[rows] = alert, flow
    return judge_alert(active, exceedances(measured, site), site)


def judge_alert(active: Bools, events: list[tuple[int, int]], site: Site) -> dict[str, float]:
    """`ready_table` for consecutive steps whose events are already known."""
    earliest = (site.ats.activation + READY_EARLIEST) // site.step
    latest = max(0, -((READY_LATEST - site.ats.activation) // site.step))
    raised = np.flatnonzero(np.diff(active.astype(np.int8), prepend=0) > 0)
    justified, needed = np.zeros((2, len(active)), dtype=bool)
    leads, late = [], 0
    for onset, end in events:
        opens = max(onset - earliest, 0)
        justified[opens : end + 1] = True
        needed[opens : end + 1 + _WINDING_DOWN // site.step] = True
        timely = raised[(raised >= opens) & (raised <= onset - latest)]
        if len(timely) and active[onset]:
            leads.append((onset - timely[-1]) * site.step / MINUTE)
        else:
            late += bool(active[onset : end + 1].any())
    released = np.flatnonzero(np.diff(active.astype(np.int8), prepend=0) < 0)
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
