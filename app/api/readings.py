"""Readings and rain forecasts in; readings with their flags out."""

import math
from collections import defaultdict
from typing import Annotated, Literal

import numpy as np
from fastapi import HTTPException, Query
from pydantic import BaseModel, BeforeValidator, Field

from app.api.access import TheService, guarded_router, needs
from app.api.params import Body, Cursor, From, Label, Page, To, period
from app.common.clock import epoch_seconds, is_epoch_text, parse_time
from app.documents.times import Time
from app.intake import ingest
from app.intake.feeds import flagged
from app.intake.sources.json_records import plain_quality
from db import readings
from db.readings import Tally
from forecasting.errors import InputError
from forecasting.observations.flags import Flag, Quality
from forecasting.site import DAY, MINUTE

router = guarded_router("Readings")

_Number = Annotated[float, Field(strict=True)]
_Moment = Annotated[
    str | _Number,
    Field(description="ISO 8601, in site time unless it has an offset; or epoch seconds or ms."),
]


def _quality_name(code: object) -> str:
    if code in ("good", "uncertain", "bad"):
        return str(code)
    is_simple = isinstance(code, str | int)
    quality = Quality.GOOD if code in (None, "") else plain_quality(code) if is_simple else None
    if quality is None:
        raise ValueError("send good, uncertain or bad, or an OPC code other than the ambiguous 0")
    return quality.name.lower()


def _seconds(moment: str | float, zone: str) -> float:
    if isinstance(moment, str) and not is_epoch_text(moment):
        return parse_time(moment, zone)
    return parse_time(epoch_seconds(float(moment)) or float(moment))


class NewReading(Body):
    series: str = Field(description="The series' name in the settings.")
    time: _Moment
    value: _Number | None = Field(description="In the series' unit; null for no value.")
    quality: Annotated[Literal["good", "uncertain", "bad"], BeforeValidator(_quality_name)] = Field(
        "good", description="As the source judges it. An OPC code will do."
    )


class NewReadings(Body):
    readings: list[NewReading] = Field(
        fail_fast=True, description="Of any of the site's series, in any order."
    )


class RainStep(Body):
    time: _Moment = Field(description="The end of the step.")
    value: _Number | None = Field(description="mm in the step; null if unknown.")


class NewRainForecast(Body):
    issued_at: _Moment
    steps: list[RainStep] = Field(
        min_length=1, max_length=5000, fail_fast=True, description="In order of time."
    )
    source: Label = Field("push", description="Who made it.")
    step_min: int | None = Field(None, gt=0, le=1440, description="The first step's length.")


class Receipt(BaseModel):
    stored: int = Field(description="How many were new, corrections included.")
    corrected: int = Field(description="Those that replace an earlier value.")
    already_known: int = Field(description="Those that were stored before.")

    @classmethod
    def of(cls, tally: Tally) -> "Receipt":
        return cls(stored=tally.stored, corrected=tally.corrected, already_known=tally.known)


class Reading(BaseModel):
    series: str = Field(description="The series' name in the settings.")
    time: Time = Field(description="As it was stamped.")
    value: float | None = Field(description="m3/h, mm or m.")
    flag: str = Field(description="`good`, or why it is not believed.")


@router.post("/sites/{site}/readings", openapi_extra=needs("ingest", bulk=True))
def push_readings(site: str, body: NewReadings, service: TheService) -> Receipt:
    """Stores all of them durably, or none. A resend is harmless; a new value corrects the old."""
    context, by_series = service.context, defaultdict(list)
    most, zone = context.settings.limits.readings_per_request, context.sites[site].timezone
    if len(body.readings) > most:
        raise HTTPException(413, f"over the limit of {most:,} readings in one request")
    for index, reading in enumerate(body.readings):
        try:
            context.sensor(site, reading.series)
            time = _seconds(reading.time, zone)
        except InputError as error:
            raise InputError(f"readings.{index}: {error}; nothing was stored") from None
        value = math.nan if reading.value is None else reading.value
        by_series[reading.series].append((time, value, Quality[reading.quality.upper()]))
    batches = [ingest.Values(name, *zip(*rows, strict=True)) for name, rows in by_series.items()]
    return Receipt.of(ingest.receive(context, site, batches))


@router.post("/sites/{site}/rain-forecasts", openapi_extra=needs("ingest"))
def push_rain_forecast(site: str, body: NewRainForecast, service: TheService) -> Receipt:
    """A forecast of catchment rain, kept with its issue time."""
    context = service.context
    zone = context.sites[site].timezone
    forecast = ingest.rain_forecast(
        _seconds(body.issued_at, zone),
        context.clock.stamp(),
        [_seconds(step.time, zone) for step in body.steps],
        [math.nan if step.value is None else step.value for step in body.steps],
        body.step_min and body.step_min * MINUTE,
    )
    return Receipt.of(ingest.receive_rain_forecasts(context, site, body.source, [forecast]))


@router.get("/sites/{site}/readings", openapi_extra=needs("reader"))
def list_readings(
    site: str,
    service: TheService,
    series: str | None = None,
    start: From = None,
    end: To = None,
    limit: Annotated[int, Query(ge=1, le=50_000)] = 5000,
    cursor: Cursor = None,
) -> Page[Reading]:
    """Oldest first; by default the last day that has readings. A page never splits one time."""
    context = service.context
    sensors = [context.sensor(site, series)] if series else list(context.sensors[site].values())
    with context.database.read() as connection:
        ids = {name: row.id for name, row in readings.series_of(connection, site).items()}
        spans = [readings.time_span(connection, ids[sensor.name]) for sensor in sensors]
        newest = max((span[1] for span in spans if span), default=0.0)
        since, until = period(context, start, end, DAY, newest)
        after = since - 0.0005 if cursor is None else cursor / 1000
        ends = [readings.nth_time_after(connection, ids[s.name], after, limit + 1) for s in sensors]
        stop = min([until, *(time for time in ends if time is not None)])
        rows = sorted(
            (time, sensor.name, value, flag)
            for sensor in sensors
            for judged in [flagged(connection, context, site, sensor, after, stop)]
            for time, value, flag in zip(*(column.tolist() for column in judged), strict=True)
        )
    shown = [row for row in rows if row[0] <= rows[limit - 1][0]] if len(rows) > limit else rows
    items = [
        Reading(
            series=name, time=time, value=None if np.isnan(value) else value, flag=Flag(flag).label
        )
        for time, name, value, flag in shown
    ]
    return Page(
        items=items, next_cursor=round(shown[-1][0] * 1000) if len(shown) < len(rows) else None
    )
