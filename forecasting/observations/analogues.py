"""The past storms that looked most like the present, and what came of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.arrays import Floats, Ints
from forecasting.site import HOUR, Site

FOLLOWED_FOR = 12 * HOUR
_RAIN_SPANS = (HOUR, 3 * HOUR, 12 * HOUR)
_LEAST_RAIN_MM = 0.5
"""In the last three hours. With less, and flow below the threshold, there is no storm to match."""
_FLOW_WEIGHT = 3.0
_FURTHEST = 2.5


class Steps(NamedTuple):
    """Consecutive; NaN where a value is missing."""

    times: Ints
    flow: Floats
    rain: Floats


class Analogue(NamedTuple):
    time: int
    flow: float
    rain_before_mm: float
    rain_after_mm: float
    peak: float
    peak_at: int
    hours_above: float
    last_above: int | None


def _situations(steps: Steps, site: Site) -> tuple[Floats, Floats]:
    """A point for each step, so that like situations lie near; and the rain of its last 3 hours."""
    rain, flow = pd.Series(steps.rain), pd.Series(steps.flow).ffill(limit=2) / site.ats.threshold
    sums = [rain.rolling(site.steps_in(span), 1).sum().clip(lower=0) for span in _RAIN_SPANS]
    flows = [_FLOW_WEIGHT * np.sqrt(flow.shift(back)) for back in (0, site.steps_in(HOUR))]
    return np.column_stack([*np.sqrt(sums) * bool(site.gauges), *flows]), sums[1].to_numpy()


def analogues(
    read_past: Callable[[], Steps], present: Steps, site: Site, most: int = 3
) -> list[Analogue]:
    """The nearest first, each from another storm. `present` ends now."""
    now, fallen_now = (values[-1] for values in _situations(present, site))
    threshold, span, known = site.ats.threshold, site.steps_in(FOLLOWED_FOR), np.isfinite(now)
    if not known[-2] or not (fallen_now >= _LEAST_RAIN_MM or now[-2] > _FLOW_WEIGHT):
        return []
    past = read_past()
    points, fallen = _situations(past, site)
    distances = np.linalg.norm((points - now)[:, known], axis=1)
    is_storm = (fallen >= _LEAST_RAIN_MM) | (past.flow > threshold)
    is_followed = pd.Series(past.flow).rolling(span).count().shift(-span) >= 0.9 * span
    is_over = past.times <= present.times[-1] - 2 * FOLLOWED_FOR
    distances[~(is_storm & is_followed & is_over & np.isfinite(distances + past.flow))] = np.inf
    found: list[Analogue] = []
    while len(found) < most and distances.min(initial=np.inf) <= _FURTHEST:
        row = int(distances.argmin())
        distances[max(0, row - span) : row + span] = np.inf
        times, flow, rain = (column[row : row + span + 1] for column in past)
        above = times[1:][flow[1:] > threshold]
        found.append(
            Analogue(
                time=int(times[0]),
                flow=float(flow[0]),
                rain_before_mm=float(np.nan_to_num(fallen[row])),
                rain_after_mm=float(np.nansum(rain[1:])),
                peak=float(np.nanmax(flow)),
                peak_at=int(times[np.nanargmax(flow)]),
                hours_above=len(above) * site.step / HOUR,
                last_above=int(above[-1]) if len(above) else None,
            )
        )
    return found
