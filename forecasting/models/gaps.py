"""How long an input has been missing, and how much that widens a forecast."""

import numpy as np

from forecasting.arrays import Floats
from forecasting.observations.steps import ObservedSteps
from forecasting.observations.weather import time_since
from forecasting.site import Site

SILENT_RAIN_WIDENING = 1.5
"""It may be raining."""
_MOST_HORIZONS_UNSEEN = 4


def flow_ages(steps: ObservedSteps, site: Site, before: Floats) -> Floats:
    """(runs, steps): seconds since flow was measured, counting on from `before`."""
    return time_since(np.isfinite(steps.flow), site.step, before)


def rain_ages(steps: ObservedSteps, site: Site, before: Floats | float) -> Floats:
    """(runs, steps): seconds since rain was measured, counting on from `before`."""
    return time_since(~steps.rain_missing, site.step, before)


def carried_forward(values: Floats, before: Floats) -> Floats:
    """(runs, steps): the newest value that is not NaN, starting from `before`."""
    values = np.column_stack([before, values])
    newest = np.where(np.isfinite(values), np.arange(values.shape[1]), 0)
    return np.take_along_axis(values, np.maximum.accumulate(newest, axis=1), axis=1)[:, 1:]


def horizons_unseen(flow_age: Floats, site: Site) -> Floats:
    """Each horizon without flow adds the variance of the last lead to every lead."""
    return np.minimum(flow_age / site.horizon, _MOST_HORIZONS_UNSEEN)


def widened_for_flow_gap(scale: Floats, flow_age: Floats, site: Site) -> Floats:
    """`scale` is the size of the errors with fresh flow, (issues, leads)."""
    return np.sqrt(scale**2 + horizons_unseen(flow_age, site)[:, None] * scale[:, -1:] ** 2)


def widening_for_gaps(scale: Floats, flow_age: Floats, rain_age: Floats, site: Site) -> Floats:
    """(issues, leads): the factor on `scale` for missing flow and for missing rain."""
    blind = np.where(rain_age > site.rain_silent_after, SILENT_RAIN_WIDENING, 1)
    return blind[:, None] * widened_for_flow_gap(scale, flow_age, site) / scale
