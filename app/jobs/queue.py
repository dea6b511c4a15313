"""Ask for a training or a hindcast."""

import math
from typing import Any, Literal

import sqlalchemy as sa
from pydantic import BaseModel, ConfigDict, Field

from app.context import Context
from app.jobs.active_models import LoadedModel
from app.settings.site import SiteSettings, check_options
from db import jobs, periods, readings
from db.database import Row, serialise
from forecasting.issuing.cycle_state import CycleState
from forecasting.observations.record import InputRecord
from forecasting.site import DAY, HOUR, FutureRain, Site
from forecasting.training.recalibration import CHECK_EVERY, Schedule, due
from forecasting.training.trainer import Recipe

_NOWCAST_HOURS_TO_LEARN_FROM = 7 * DAY // HOUR


class TrainRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    model: str | None = Field(None, description="A family; by default the site's `model`.")
    search: Literal["quick", "full"] | None = Field(None, description="The arimax search.")
    options: dict[str, Any] = Field(default_factory=dict, description="The family's options.")

    def recipe(self, site: SiteSettings, future_rain: FutureRain = "none") -> Recipe:
        """Raises InputError for an unknown family or option."""
        name = self.model or site.model
        options = {family: dict(values) for family, values in site.options.items()}
        options.setdefault(name, {}).update(self.options)
        if self.search:
            options.setdefault("arimax", {})["search"] = self.search
        for family, values in options.items():
            check_options(family, values)
        return Recipe(name, options, future_rain, site.recalibration.lookback)


class HindcastRequest(BaseModel):
    start: int
    model: str | None
    future_rain: FutureRain
    recalibrate: bool


def live_future_rain(site: SiteSettings, record: InputRecord, until: int) -> FutureRain:
    """The rain information to train for: forecasts, if they still come and a week is stored."""
    if site.future_rain != "auto":
        return site.future_rain
    issued = record.rain_forecasts.issued[record.rain_forecasts.issued <= until]
    enough = len(set((issued // HOUR).tolist())) >= _NOWCAST_HOURS_TO_LEARN_FROM
    return "stored" if enough and issued[-1] > until - 7 * DAY else "none"


def schedule_of(site: SiteSettings) -> Schedule | None:
    rules = site.recalibration
    return Schedule(rules.every, rules.on_drift) if rules.enabled else None


def submit(
    connection: sa.Connection,
    context: Context,
    site: str,
    request: TrainRequest,
    until: int,
    cause: str,
    state: str = "queued",
) -> Row:
    """An identical request that is still waiting is not queued twice."""
    request.recipe(context.settings.sites[site])
    serialise(connection, f"jobs {site}")
    wanted = {"site": site, "cause": cause, "request": request.model_dump(), "until": until}
    for job in jobs.unfinished(connection):
        if job.state == state == "queued" and wanted.items() <= job._mapping.items():
            return job
    return jobs.add(connection, state, created_at=context.clock.stamp(), **wanted)


def submit_hindcast(
    connection: sa.Connection, context: Context, site: str, request: HindcastRequest, until: int
) -> Row:
    TrainRequest(model=request.model).recipe(context.settings.sites[site])
    wanted = {"site": site, "cause": jobs.BY_API, "request": request.model_dump(), "until": until}
    return jobs.add(
        connection, "queued", kind=jobs.HINDCAST, created_at=context.clock.stamp(), **wanted
    )


def recalibrate_if_due(
    connection: sa.Connection,
    context: Context,
    site: str,
    model: LoadedModel,
    cycle_state: CycleState,
    previous_issue: int | None,
    now: int,
) -> None:
    schedule, cause = schedule_of(context.settings.sites[site]), None
    check = now // CHECK_EVERY * CHECK_EVERY
    if model.problem:
        if now - (jobs.last_attempt(connection, site, now, model.problem) or 0) >= HOUR:
            cause, check = model.problem, now
    elif schedule and previous_issue is not None:
        if model.fitted is None:  # the first model need not wait for midnight
            first_day_ends = _first_flow(connection, context.sites[site]) + DAY
            check = now if previous_issue < first_day_ends <= now else check
        if previous_issue < check and not periods.open_scale_changes(connection, site):
            last_attempt = jobs.last_attempt(connection, site, now)
            cause = due(check, schedule, model.fitted, last_attempt, cycle_state)
    if cause and (site, jobs.TRAINING) not in {
        (j.site, j.kind) for j in jobs.unfinished(connection)
    }:
        submit(connection, context, site, TrainRequest(), check, cause)


def _first_flow(connection: sa.Connection, site: Site) -> float:
    series = readings.series_of(connection, site.name)[site.inflow.name]
    return readings.nth_time_after(connection, series.id, 0, 1) or math.inf
