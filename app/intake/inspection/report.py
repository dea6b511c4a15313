"""Survey the stored readings, and give the result as a document."""

import math
from collections.abc import Iterable, Iterator

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field

from app.context import Context
from app.documents.times import Time
from app.intake.feeds import judged_record
from app.intake.inspection.threshold import unit_is_in_doubt
from app.intake.inspection.wording import explain
from db import readings
from forecasting.inspection.checks import find_faults
from forecasting.inspection.survey import SeriesSurvey, Survey
from forecasting.site import DAY, HOUR, MINUTE

_READINGS_AT_ONCE, _LONGEST_PIECE = 50_000, 366 * DAY
_READINGS_OF_A_GLANCE = 110_000
"""Of any one series: two years at 10 minutes."""


class Span(BaseModel):
    model_config = ConfigDict(populate_by_name=True, serialize_by_alias=True)

    since: Time = Field(alias="from", description="Its start.")
    until: Time = Field(alias="to", description="Its end.")

    @staticmethod
    def fields_of(since: float, until: float) -> dict[str, float]:
        return {"from": since, "to": until}


class FindingDocument(Span):
    code: str = Field(description="See docs/inspect.md.")
    series: str = Field(description="The series' name in the settings.")
    message: str = Field(description="What is wrong, and the remedy.")


class SeriesSummary(BaseModel):
    series: str = Field(description="The series' name in the settings.")
    first: Time | None = Field(description="Of the readings that have a value.")
    last: Time | None = Field(description="Of the readings that have a value.")
    interval_min: float | None = Field(description="The usual time between readings.")
    flags: dict[str, int] = Field(description="How many readings have each flag.")
    gaps: int = Field(description="Stretches of over an hour in which values were due.")
    gap_hours: float = Field(description="Their total length.")
    longest_gap: Span | None = Field(description="Null if there is none.")


class Inspection(BaseModel):
    series: list[SeriesSummary] = Field(description="A summary of each.")
    findings: list[FindingDocument] = Field(description="What seems to be wrong.")
    cut_at: Time | None = Field(None, description="If set, earlier readings were not looked at.")


def inspect_site(connection: sa.Connection, context: Context, name: str) -> Inspection:
    ids = _series_ids(connection, context, name)
    spans = [span for each in ids if (span := readings.time_span(connection, each))] or [(1, 1)]
    first, last = min(span[0] for span in spans), max(span[1] for span in spans)
    return _inspect(connection, context, name, first, last)


def glance_at(
    connection: sa.Connection, context: Context, name: str, first: float, last: float
) -> Inspection:
    """Inspect the readings from `first` to `last`, or as many of the newest as a moment allows."""
    cut = max(
        readings.nth_time_before(connection, each, last, _READINGS_OF_A_GLANCE) or first
        for each in _series_ids(connection, context, name)
    )
    inspection = _inspect(connection, context, name, max(first, cut), last)
    return inspection.model_copy(update={"cut_at": cut}) if cut > first else inspection


def _series_ids(connection: sa.Connection, context: Context, name: str) -> list[int]:
    stored = readings.series_of(connection, name)
    return [stored[series].id for series in context.sensors[name]]


def _inspect(
    connection: sa.Connection, context: Context, name: str, first: float, last: float
) -> Inspection:
    sensors, settings = context.sensors[name], context.settings.sites[name]
    after = math.ceil(first) - 1
    until = last + max((s.interval or HOUR) * (s.stamp == "start") for s in sensors.values())
    survey = Survey(context.sites[name], list(sensors.values()), after, until)
    for piece in _pieces(connection, _series_ids(connection, context, name), after, until):
        survey.add(judged_record(connection, context, name, sensors, *piece), *piece)
    findings = [
        FindingDocument(
            code=found.code,
            series=found.series,
            message=explain(found, name, context.settings),
            **Span.fields_of(found.since, found.until),
        )
        for found in find_faults(survey, unit_is_in_doubt(settings))
    ]
    return Inspection(series=list(map(_summary, survey.series.values())), findings=findings)


def _pieces(
    connection: sa.Connection, ids: Iterable[int], after: float, until: float
) -> Iterator[tuple[float, float]]:
    """Periods whose readings fit in memory."""
    while after < until:
        full = (readings.nth_time_after(connection, i, after, _READINGS_AT_ONCE) for i in ids)
        end = min(until, after + _LONGEST_PIECE, *filter(None, full))
        yield after, end
        after = end


def _summary(survey: SeriesSurvey) -> SeriesSummary:
    is_timed = survey.interval and survey.sensor.form != "events"
    return SeriesSummary(
        series=survey.sensor.name,
        first=survey.first,
        last=survey.last,
        interval_min=round(survey.interval / MINUTE, 2) if is_timed else None,
        flags={flag.label: count for flag, count in sorted(survey.flags.items())},
        gaps=survey.gaps,
        gap_hours=round(survey.in_gaps / HOUR, 1),
        longest_gap=survey.longest_gap and Span(**Span.fields_of(*survey.longest_gap)),
    )
