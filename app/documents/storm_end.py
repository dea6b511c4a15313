"""When the storm that ATS is advised for should end, and how much water it still holds."""

from typing import NamedTuple

import numpy as np

from app.settings.site import SiteSettings
from db import forecasts
from db.database import Row
from forecasting.issued import MEDIAN


class StormEnd(NamedTuple):
    time: int
    is_over: bool
    """If not, `time` is the horizon."""
    volume: float
    volume_range: tuple[float, float]
    """The 5% and 95% quantiles."""


def storm_end(forecast: Row, site: SiteSettings) -> StormEnd | None:
    """The first step from which the median stays below the threshold."""
    if not (forecast.alert and forecast.packed):
        return None
    leads, threshold = forecasts.leads(forecast), site.ats.threshold
    above = np.flatnonzero(np.append(forecast.flow or 0, leads.quantiles[:, MEDIAN]) > threshold)
    if not len(above):
        return None
    column = min(above[-1], len(leads.seconds) - 1)
    low, high = leads.volume_quantiles[column, [0, -1]].tolist()
    time = forecast.issued_at + int(leads.seconds[column])
    return StormEnd(time, bool(column == above[-1]), float(leads.volume_mean[column]), (low, high))
