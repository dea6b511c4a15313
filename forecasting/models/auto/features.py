"""The table that the learners read, and the leads that they forecast."""

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.models.auto.tracker import HARMONICS, Gauged, Tracked
from forecasting.site import DAY, HOUR, MINUTE, Sensor, Site
from forecasting.steps import Outlook

_EVERY_LEAD_TO = 12
_KNOT_GROWTH = 1.25
_PROFILE_LEADS = np.array([0, 30, 60, 120, 180]) * MINUTE


def knots(site: Site) -> Ints:
    """The leads, in steps, that are learnt. Those between them are interpolated."""
    leads = [1]
    while leads[-1] < site.leads:
        leads.append(leads[-1] + 1 if leads[-1] < _EVERY_LEAD_TO else int(leads[-1] * _KNOT_GROWTH))
    return np.minimum(leads, site.leads)


def features(tracked: Tracked, outlook: Outlook, site: Site, sees_rain_ahead: bool) -> Floats:
    """(issues, features), float32. A silent upstream sensor's columns are NaN."""
    columns = _series(tracked.flow, site) + _calendar(tracked, outlook.local[:, 0] - site.step)
    for series, sensor in zip(tracked.upstream, site.upstream, strict=True):
        columns += _upstream(series, sensor, site)
    if site.gauges:
        rain = tracked.rain
        columns += [
            np.sqrt(rain.outflows),
            np.sqrt(rain.lags),
            rain.outflows[:, :9],
            np.minimum(rain.age * site.step / HOUR, 0.5),
            rain.age * site.step > site.rain_silent_after,
        ]
    if sees_rain_ahead:
        fallen = np.cumsum(np.nan_to_num(outlook.rain), axis=1)[:, knots(site) - 1]
        columns += [np.sqrt(fallen), np.isnan(outlook.rain[:, 0]), np.isnan(outlook.rain).mean(1)]
    return np.column_stack([np.asarray(column, dtype=np.float32) for column in columns])


def _series(series: Gauged, site: Site) -> list[Floats]:
    last = series.lags[:, :1]
    return [
        last,
        series.lags[:, 1:] - last,
        np.diff(series.lags[:, 1:5], axis=1),
        series.means - last,
        np.sqrt(series.roughness),
        np.log1p(np.minimum(series.age * site.step, 6 * HOUR) / (10 * MINUTE)),
    ]


def _upstream(series: Gauged, sensor: Sensor, site: Site) -> list[Floats]:
    silent = series.age * site.step > sensor.silent_after
    return [np.where(silent[:, None], np.nan, np.column_stack(_series(series, site))), silent]


def _calendar(tracked: Tracked, local: Ints) -> list[Floats]:
    angle = (local[:, None] + _PROFILE_LEADS) % DAY * (2 * np.pi / DAY)
    turns = angle[:, :, None] * np.arange(1, HARMONICS + 1)
    cosines, sines = np.cos(turns), np.sin(turns)
    terms = tracked.profile[:, None]
    usual = terms[..., 0] + (terms[..., 1::2] * cosines + terms[..., 2::2] * sines).sum(axis=2)
    return [
        cosines[:, 0, :3],
        sines[:, 0, :3],
        (local // DAY + 3) % 7 >= 5,
        usual[:, 0] - tracked.flow.lags[:, 0],
        usual[:, 1:] - usual[:, :1],
    ]
