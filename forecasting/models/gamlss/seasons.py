"""Daily profiles for workdays, Saturdays and Sundays, and their drift over the year."""

import numpy as np

from forecasting.arrays import Floats
from forecasting.site import DAY

YEAR = 365.2425 * DAY
_DAILY_KNOTS, _WEEKEND_KNOTS, _DRIFTING_KNOTS, _ANNUAL_SPLINES = 24, 12, 6, 4
_WORKDAY, _SATURDAY, _SUNDAY = range(3)
_KIND_OF_DAY = np.array([_WORKDAY] * 2 + [_SATURDAY, _SUNDAY] + [_WORKDAY] * 3)  # from Thursday


def seasonal_columns(local: Floats, annual: bool) -> Floats:
    """One profile for every day, then what Saturdays, Sundays and each season add to it."""
    columns = [
        _profiles(local, _DAILY_KNOTS).sum(axis=1),
        _profiles(local, _WEEKEND_KNOTS)[:, _SATURDAY:],
    ]
    if annual:
        drifting = _profiles(local, _DRIFTING_KNOTS)
        drifting[:, _WORKDAY] = drifting.sum(axis=1)  # shared by all days, which BIC can afford
        columns.append(annual_splines(local)[:, :, None, None] * drifting[:, None])
    return np.hstack([part.reshape(len(local), -1) for part in columns])


def annual_splines(local: Floats) -> Floats:
    """Periodic quadratic B-splines that sum to one, (rows, 4)."""
    position = local[:, None] / YEAR * _ANNUAL_SPLINES - np.arange(_ANNUAL_SPLINES)
    distance = np.abs((position + _ANNUAL_SPLINES / 2) % _ANNUAL_SPLINES - _ANNUAL_SPLINES / 2)
    return np.where(distance < 0.5, 0.75 - distance**2, 0.5 * np.maximum(1.5 - distance, 0) ** 2)


def _profiles(local: Floats, knots: int) -> Floats:
    """(rows, kinds of day, knots): linear interpolation, continuous across midnight."""
    before, share = np.divmod(local * knots / DAY, 1)
    rows, weights = np.arange(len(local)), np.zeros((len(local), 3, knots))
    for offset, weight in enumerate((1 - share, share)):
        day, knot = np.divmod(before.astype(np.int64) + offset, knots)
        weights[rows, _KIND_OF_DAY[day % 7], knot] = weight
    return weights
