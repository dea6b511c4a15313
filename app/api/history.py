"""Looking back: step values, storms, and how the forecasts fared."""

from typing import Annotated, Any

import numpy as np
from fastapi import Query
from pydantic import BaseModel, Field

from app.api.access import TheService, guarded_router, needs
from app.api.params import Cursor, From, Limit, Page, To, period
from app.api.past import past_record, with_hindsight
from app.documents.times import Time
from app.documents.verdict import verdict_sentences
from db import alerts, forecasts
from forecasting.arrays import Floats
from forecasting.ats.events import exceedances
from forecasting.observations.flags import Flag
from forecasting.observations.steps import checked_steps
from forecasting.scores.report import CASES_AT_ONCE, Scorer
from forecasting.scores.verification import MeasuredFlow
from forecasting.site import DAY, HOUR

router = guarded_router("History")

_RAIN_BEFORE_ONSET = 3 * HOUR


class SeriesSteps(BaseModel):
    values: list[float | None] = Field(description="m3/h, mm or m; null unless the flag is good.")
    flags: list[str] = Field(description="`good`, or why the step is not believed.")


class StepTable(BaseModel):
    step_min: int = Field(description="The length of a step.")
    times: list[Time] = Field(description="The end of each step.")
    series: dict[str, SeriesSteps] = Field(description="By name, with a value for each of `times`.")
    rain: list[float | None] = Field(description="mm, the mean of the rain series.")
    wet: list[bool] = Field(description="During rain, and for 12 hours after.")
    rain_forecast: list[float | None] = Field(description="mm in the steps after the last.")


class Storm(BaseModel):
    onset: Time = Field(description="The end of the first step above the threshold.")
    end: Time = Field(description="The end of the last.")
    peak: float = Field(description="m3/h in the highest step.")
    rain_mm: float | None = Field(description="Null if over a tenth of the rain data is missing.")
    alert_raised_at: Time | None = Field(description="Of the first ATS alert that overlapped it.")


class Skill(BaseModel):
    since: Time = Field(description="The start of the period.")
    until: Time = Field(description="Its end.")
    forecasts: int = Field(description="How many were issued at step ends in the period.")
    scores: dict[str, Any] | None = Field(description="See docs/scores.md.")
    verdict: list[str] = Field(default_factory=list, description="On the alerts, in plain words.")


def _numbers(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else value for value in np.round(values, 4).tolist()]


@router.get("/sites/{site}/steps", openapi_extra=needs("reader"))
def step_table(site: str, service: TheService, start: From = None, end: To = None) -> StepTable:
    """The values that the models see, in steps that end at `to`; by default the last 12 hours."""
    context = service.context
    inputs = context.sites[site]
    since, until = period(context, start, end, 12 * HOUR)
    last = np.array([int(until)])
    with context.database.read() as connection:
        record = past_record(connection, context, site, since, until)
    steps = with_hindsight(record, context, site, since, int(until))
    known, series = record.without_delays(), {}
    count = steps.times.shape[1]
    checked = checked_steps(known, inputs, context.sensors[site].values(), last, count)
    for name in context.sensors[site]:
        window = checked[name]
        flags = [Flag(flag).label for flag in window.flags[0]]
        series[name] = SeriesSteps(values=_numbers(window.values[0]), flags=flags)
    return StepTable(
        step_min=inputs.step // 60,
        times=steps.times[0].tolist(),
        series=series,
        rain=_numbers(np.where(steps.rain_missing, np.nan, steps.rain)[0]),
        wet=steps.wet[0].tolist(),
        rain_forecast=_numbers(record.rain_forecasts.depths(last, inputs.step, 1, inputs.leads)[0]),
    )


@router.get("/sites/{site}/storms", openapi_extra=needs("reader"))
def list_storms(
    site: str,
    service: TheService,
    start: From = None,
    end: To = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Page[Storm]:
    """Sustained exceedances of the ATS threshold, newest first; by default in the last 90 days."""
    context = service.context
    inputs = context.sites[site]
    since, until = period(context, start, end, 90 * DAY)
    with context.database.read() as connection:
        record = past_record(connection, context, site, since, until)
        raised = alerts.overlapping(connection, site, "ats", int(since), int(until))
    steps = with_hindsight(record, context, site, since, inputs.last_step_end(int(until)))
    times, flow, storms = steps.times[0], steps.flow[0], []
    for first, last in reversed(exceedances(flow, inputs)):
        onset, over = int(times[first]), int(times[last])
        if cursor is None or onset < cursor:
            during = (
                a.raised_at
                for a in raised
                if a.raised_at <= over and (a.released_at or over) >= onset
            )
            span = np.s_[0, max(0, first - inputs.steps_in(_RAIN_BEFORE_ONSET)) : last + 1]
            rain_known = steps.rain_missing[span].mean() <= 0.1
            storms.append(
                Storm(
                    onset=onset,
                    end=over,
                    peak=round(float(np.nanmax(flow[first : last + 1])), 1),
                    rain_mm=round(float(steps.rain[span].sum()), 1) if rain_known else None,
                    alert_raised_at=min(during, default=None),
                )
            )
    more = len(storms) > limit
    return Page(items=storms[:limit], next_cursor=int(storms[limit - 1].onset) if more else None)


@router.get("/sites/{site}/skill", openapi_extra=needs("reader"))
def live_skill(
    site: str,
    service: TheService,
    days: Annotated[int, Query(ge=1, le=400, description="How far back to look.")] = 30,
) -> Skill:
    """Rolling skill, coverage and the ATS table, of the issued forecasts whose outcome is known."""
    context = service.context
    inputs, now = context.sites[site], context.clock.stamp()
    since, _ = period(context, None, None, days * DAY)
    with context.database.read() as connection:
        rows = forecasts.between(connection, site, since, now, at_steps_of=inputs)
        rows = [row for row in reversed(rows) if row.step == inputs.step]
        if not rows:
            return Skill(since=since, until=now, forecasts=0, scores=None)
        record = past_record(connection, context, site, rows[0].issued_at, now)
    times = np.array([row.issued_at for row in rows])
    measured, scorer = MeasuredFlow.around(record, inputs, times, now), Scorer(inputs)
    stride = CASES_AT_ONCE // len(inputs.published_columns)
    for lo in range(0, len(rows), stride):
        issued = forecasts.as_issued(rows[lo : lo + stride], inputs)
        scorer.add(issued, measured.outcomes(issued.times))
    scores = scorer.report()
    verdict = verdict_sentences(scores["verdict"], context.settings.sites[site])
    return Skill(since=since, until=now, forecasts=len(rows), scores=scores, verdict=verdict)
