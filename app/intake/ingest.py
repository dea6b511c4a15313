"""The door: readings and rain forecasts on their way into storage."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from app.common.clock import iso
from app.context import Context
from db import rain_forecasts, readings
from db.database import Row
from db.readings import Tally
from forecasting.errors import InputError
from forecasting.observations.flags import Quality
from forecasting.observations.record import RainForecast, Readings
from forecasting.site import DAY, HOUR, MINUTE

CLOCK_SKEW = 10 * MINUTE
"""A reading further ahead of the clock than this is refused."""
_LARGEST = 1e300
_LONGEST_NOWCAST = 4 * HOUR


class Values(NamedTuple):
    """Readings of one series, in the unit that the settings give it. NaN is no value."""

    series: str
    times: ArrayLike
    values: ArrayLike
    quality: ArrayLike = Quality.GOOD


def receive(context: Context, site: str, batches: Iterable[Values]) -> Tally:
    """Store readings that arrive now: all of them durably, or none."""
    now, checked = context.clock.stamp(), []
    for batch in batches:
        context.sensor(site, batch.series)
        times = np.round(np.asarray(batch.times, dtype=float), 3)
        values = np.asarray(batch.values, dtype=float)
        if not (times <= now + CLOCK_SKEW).all():
            note_fast_clock(context, site, batch.series, times[~(times <= now + CLOCK_SKEW)])
            raise InputError(
                f"a reading of '{batch.series}' at {iso(np.nanmax(times))} is in the future: "
                f"the service's clock says {iso(now)}; check the sender's clock and time zone"
            )
        if (np.abs(values) > _LARGEST).any():
            raise InputError(f"a reading of '{batch.series}' is infinite or absurdly large")
        settings = context.settings.sites[site].series[batch.series]
        new = Readings.of(times, settings.in_working_units(values), quality=batch.quality)
        checked.append((batch.series, _added_up(new) if settings.form == "events" else new))
    tally = Tally()
    with context.database.write() as connection:
        now = context.clock.stamp()  # the wait for the database may have been long
        for series, new in checked:
            arrived = replace(new, arrivals=np.full(len(new.times), float(now)))
            tally = tally.plus(readings.store(connection, site, series, arrived, now))
    return tally


def _added_up(events: Readings) -> Readings:
    """Tips that come together with one time are several, where other readings would be one."""
    times, firsts = np.unique(events.times, return_index=True)
    depths = np.add.reduceat(np.nan_to_num(events.values), firsts)
    is_blank = np.logical_and.reduceat(np.isnan(events.values), firsts)
    quality = np.maximum.reduceat(events.quality, firsts)
    return Readings(times, times, np.where(is_blank, np.nan, depths), quality)


def note_fast_clock(context: Context, site: str, series: str, times: ArrayLike) -> None:
    """Readings were refused for lying in the future. A run of them shows that it has lasted."""
    now, time = context.clock.stamp(), np.nanmax(times)
    lasted = int(CLOCK_SKEW / 2 * (time - np.nanmin(times) >= CLOCK_SKEW / 2))
    with context.database.write() as connection:
        row, ahead = readings.series_of(connection, site)[series], float(time - now)
        is_same_fault = abs(ahead - (row.ahead_by or 0)) <= CLOCK_SKEW or has_fast_clock(row, now)
        since = row.ahead_since if is_same_fault else now - lasted
        readings.update_series(
            connection, site, series, ahead_since=since, ahead_at=now, ahead_by=ahead
        )


def had_fast_clock(series: Row) -> bool:
    return series.ahead_at is not None and series.ahead_at - series.ahead_since >= CLOCK_SKEW / 2


def has_fast_clock(series: Row, now: int) -> bool:
    """Readings keep being refused for lying equally far ahead. What is stored of such a series
    is older than it looks."""
    if not had_fast_clock(series):
        return False
    is_mended = (series.stored_at or 0) >= series.ahead_at + CLOCK_SKEW
    return not is_mended and abs(now - series.ahead_at) <= 2 * HOUR


def rain_forecast(
    issued_at: float,
    arrived_at: float,
    ends: ArrayLike,
    depths: ArrayLike,
    interval: float | None = None,
) -> RainForecast:
    """From mm in the intervals that close at `ends`. The first is as long as the second, unless
    `interval` says otherwise. A short forecast is a nowcast, and outranks a long one."""
    order = np.argsort(np.asarray(ends, dtype=float))
    times, amounts = (np.asarray(column, dtype=float)[order] for column in (ends, depths))
    about = f"the rain forecast issued at {iso(issued_at)}"
    if not len(times) or (np.diff(times) <= 0).any():
        raise InputError(f"{about} needs at least one step, and each time only once")
    if (amounts < 0).any() or (amounts > 1000).any():
        raise InputError(f"{about} has rain below 0 or above 1000 mm in a step")
    if issued_at > arrived_at + CLOCK_SKEW:
        raise InputError(f"{about} is in the future: the service's clock says {iso(arrived_at)}")
    if not issued_at < times[-1] <= issued_at + 20 * DAY:
        raise InputError(f"{about} must end after its issue time, and within 20 days of it")
    first = interval or (times[1] - times[0] if len(times) > 1 else times[0] - issued_at)
    is_nowcast = times[-1] - issued_at <= _LONGEST_NOWCAST
    edges = np.concatenate([[times[0] - first], times])
    return RainForecast(issued_at, arrived_at, edges, amounts, int(is_nowcast))


def receive_rain_forecasts(
    context: Context, site: str, source: str, forecasts: Sequence[RainForecast]
) -> Tally:
    with context.database.write() as connection:
        return rain_forecasts.store(connection, site, source, forecasts)
