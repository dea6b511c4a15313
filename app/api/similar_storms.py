"""The past storms that looked most like the present."""

import threading

import numpy as np
from fastapi import Request
from pydantic import BaseModel, Field

from app.api.access import TheService, guarded_router, needs
from app.api.past import past_record, with_hindsight
from app.context import Context
from app.documents.times import Time
from db import periods
from forecasting.observations.analogues import FOLLOWED_FOR, Steps, analogues
from forecasting.site import DAY, HOUR

router = guarded_router("History")

_LOOKS_BACK, _READ_EVERY = 400 * DAY, 6 * HOUR


class SimilarStorm(BaseModel):
    time: Time = Field(description="The moment at which it looked most like the present.")
    flow: float = Field(description="m3/h at that moment.")
    rain_before_mm: float = Field(description="In the 3 hours before it.")
    rain_after_mm: float = Field(description="In the 12 hours after it, as are the rest.")
    peak: float = Field(description="The highest flow, in m3/h.")
    peak_at: Time = Field(description="When that came.")
    hours_above: float = Field(description="How long flow was above the ATS threshold.")
    last_above: Time | None = Field(description="The last step above it; null if none was.")


class SimilarStorms(BaseModel):
    items: list[SimilarStorm] = Field(description="The nearest first; none in dry weather.")


class PastSteps:
    """Each site's flow and rain of the last year, which take seconds to read."""

    def __init__(self, context: Context) -> None:
        self._context, self._lock = context, threading.Lock()
        self._held: dict[str, tuple[object, Steps]] = {}

    def of(self, site: str, end: int) -> Steps:
        with self._context.database.read() as connection:
            set_aside = [tuple(row) for row in periods.page(connection, site, None, 100)]
        version = end // _READ_EVERY, set_aside
        with self._lock:
            if site not in self._held or self._held[site][0] != version:
                self._held[site] = version, _steps(self._context, site, end - _LOOKS_BACK, end)
            return self._held[site][1]


def _steps(context: Context, site: str, since: int, end: int) -> Steps:
    with context.database.read() as connection:
        record = past_record(connection, context, site, since, end)
    steps = with_hindsight(record, context, site, since, end)
    return Steps(steps.times[0], steps.flow[0], np.where(steps.rain_missing, np.nan, steps.rain)[0])


@router.get("/sites/{site}/storms/similar", openapi_extra=needs("reader"))
def similar_storms(site: str, service: TheService, request: Request) -> SimilarStorms:
    """Up to three from the last 400 days, matched on flow and on the rain of the last 12 hours."""
    context = service.context
    inputs = context.sites[site]
    end = inputs.last_step_end(context.clock.stamp())
    present = _steps(context, site, end - FOLLOWED_FOR, end)
    found = analogues(lambda: request.app.state.past_steps.of(site, end), present, inputs)
    return SimilarStorms(items=[SimilarStorm(**storm._asdict()) for storm in found])
