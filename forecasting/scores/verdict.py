"""Would the alerts have helped? Each storm's warning, beside that of the threshold rule."""

from collections import Counter

import numpy as np

from forecasting.arrays import Bools, Floats, Ints, Json
from forecasting.ats.events import consecutive, exceedances, judge_alert, storm_warnings
from forecasting.ats.rule import threshold_rule
from forecasting.site import MINUTE, Site

_TIMINGS = ("in_time", "early", "late", "missed")


def verdict(times: Ints, alert: Bools, flow: Floats, site: Site) -> Json:
    """For an alert and the flow measured at its issue times, which are step ends in order."""
    times, alert, flow = consecutive(times, alert, flow, site)
    events, sides, minutes, timings = exceedances(flow, site), {}, {}, {}
    for side, active in (("alert", alert), ("rule", threshold_rule(times, flow, site))):
        warnings, table = storm_warnings(active, events, site), judge_alert(active, events, site)
        timings[side] = [warning.timing for warning in warnings]
        minutes[side] = np.array([warning.steps * site.step / MINUTE for warning in warnings])
        counts = Counter[str](timings[side])
        sides[side] = {timing: counts[timing] for timing in _TIMINGS} | {
            "median_warning_min": _median(minutes[side]),
            "false_alarms": table["false_alarms"],
            "needless_hours": table["needless_hours"],
        }
    gains = minutes["alert"] - minutes["rule"]
    return sides | {
        "from": int(times[0]) if len(times) else None,
        "to": int(times[-1]) if len(times) else None,
        "storms": len(events),
        "median_gain_min": _median(gains),
        "every_storm": [
            {
                "onset": int(times[first]),
                "end": int(times[last]),
                "peak": float(np.nanmax(flow[first : last + 1])),
                "timing": timings["alert"][k],
                "warning_min": _finite(minutes["alert"][k]),
                "rule_warning_min": _finite(minutes["rule"][k]),
                "gain_min": _finite(gains[k]),
            }
            for k, (first, last) in enumerate(events)
        ],
    }


def _median(minutes: Floats) -> float | None:
    """Over all storms: one that was missed counts as the latest."""
    return _finite(np.median(minutes)) if len(minutes) else None


def _finite(value: float | np.floating) -> float | None:
    return float(value) if np.isfinite(value) else None
