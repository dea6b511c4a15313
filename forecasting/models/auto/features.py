"""The table that the learners read, and the leads that they forecast."""

from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.models import rhythm
from forecasting.models.auto.tracker import (
    HARMONICS,
    RESERVOIRS,
    SeriesState,
    TrackedState,
)
from forecasting.observations.outlook import Outlook
from forecasting.site import DAY, HOUR, MINUTE, Site

FLOW, UPSTREAM, RAIN, OTHER = range(4)
_EVERY_LEAD_TO = 12
_KNOT_GROWTH = 1.25
_PROFILE_LEADS = np.array([0, 30, 60, 120, 180]) * MINUTE


class Features(NamedTuple):
    values: Floats
    """(issues, features), float32. A silent upstream sensor's columns are NaN."""
    sources: Ints
    """What each column is proportional to: FLOW, UPSTREAM, RAIN or OTHER."""
    anchor: Floats
    """The root flow from which changes are forecast."""


def knots(site: Site) -> Ints:
    """The leads, in steps, that are learnt. Those between them are interpolated."""
    leads = [1]
    while leads[-1] < site.leads:
        leads.append(leads[-1] + 1 if leads[-1] < _EVERY_LEAD_TO else int(leads[-1] * _KNOT_GROWTH))
    return np.minimum(leads, site.leads)


def to_every_lead(at_knots: Floats, site: Site) -> Floats:
    """Interpolate along the second axis."""
    position = np.interp(np.arange(1, site.leads + 1), knots(site), np.arange(at_knots.shape[1]))
    below, above = at_knots[:, position.astype(int)], at_knots[:, np.ceil(position).astype(int)]
    return below + (above - below) * (position % 1).reshape(-1, *[1] * (at_knots.ndim - 2))


def features(
    tracked: TrackedState, outlook: Outlook, site: Site, smoothing: int, sees_rain_ahead: bool
) -> Features:
    """`smoothing` is the number of recent steps whose mean is the anchor."""
    flow, local = tracked.flow, outlook.local[:, 0] - site.step
    anchor = flow.lags[:, :smoothing].mean(axis=1, keepdims=True)
    turns = (local % DAY * (2 * np.pi / DAY))[:, None] * np.arange(1, HARMONICS + 1)
    cosines, sines = np.cos(turns), np.sin(turns)
    usual = _usual_flow(tracked.profile, cosines, sines)
    swing = rhythm.continued(tracked.rhythm, flow.lags)
    columns: dict[int, list[Floats]] = {
        FLOW: [*_series(flow, anchor), swing - anchor],
        UPSTREAM: [],
        RAIN: [],
        OTHER: [cosines[:, :3], sines[:, :3], (local // DAY + 3) % 7 >= 5, _age(flow, site)],
    }
    columns[FLOW] += [usual[:, :1] - anchor, usual[:, 1:] - usual[:, :1]]
    for series, sensor in zip(tracked.upstream, site.upstream, strict=True):
        silent = series.age * site.step > sensor.silent_after
        known = np.column_stack(_series(series, series.lags[:, :1]))
        columns[UPSTREAM].append(np.where(silent[:, None], np.nan, known))
        columns[OTHER] += [silent, np.where(silent, np.nan, _age(series, site))]
    if site.gauges:
        rain, age = tracked.rain, tracked.rain.age * site.step
        quick = rain.outflows[:, : 3 * RESERVOIRS]
        columns[RAIN] += [np.sqrt(rain.outflows), np.sqrt(rain.lags), quick]
        columns[OTHER] += [np.minimum(age / HOUR, 0.5), age > site.rain_silent_after]
    if sees_rain_ahead:
        fallen = np.cumsum(np.nan_to_num(outlook.rain).clip(0), axis=1)[:, knots(site) - 1]
        columns[RAIN] += [np.sqrt(fallen), np.sqrt(np.diff(fallen, axis=1))]
        columns[OTHER] += [np.isnan(outlook.rain[:, 0]), np.isnan(outlook.rain).mean(axis=1)]
    blocks = [(s, b.reshape(len(b), -1)) for s, group in columns.items() for b in group]
    return Features(
        np.concatenate([block for _, block in blocks], axis=1, dtype=np.float32),
        np.concatenate([np.full(block.shape[1], source) for source, block in blocks]),
        anchor[:, 0],
    )


def _series(series: SeriesState, anchor: Floats) -> list[Floats]:
    changes = np.diff(series.lags[:, :5], axis=1)
    return [anchor, series.lags - anchor, changes, series.means - anchor, np.sqrt(series.roughness)]


def _age(series: SeriesState, site: Site) -> Floats:
    return np.log1p(np.minimum(series.age * site.step, 6 * HOUR) / (10 * MINUTE))


def _usual_flow(profile: Floats, cosines: Floats, sines: Floats) -> Floats:
    """The daily pattern at _PROFILE_LEADS, by the angle sum formulae."""
    shift = np.arange(1, HARMONICS + 1)[:, None] * _PROFILE_LEADS * (2 * np.pi / DAY)
    even = profile[:, 1::2] * cosines + profile[:, 2::2] * sines
    odd = profile[:, 2::2] * cosines - profile[:, 1::2] * sines
    return np.asarray(profile[:, :1] + even @ np.cos(shift) + odd @ np.sin(shift))
