"""How each site stands, in words and in detail."""

from typing import Literal

import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.alerts.plant import plant_state
from app.alerts.sensors import site_health
from app.api.access import Caller, TheService, guarded_router, needs, visible_sites
from app.api.params import Cursor, Limit, Page
from app.api.story import Footing, footing, notes, story
from app.context import Context
from app.documents.advice import Level, PlantState
from app.documents.figures import Figures, figures
from app.documents.forecasts import AtsOutlook, Degradation, ats_document, degradations
from app.documents.times import Time
from app.documents.why import why
from app.intake.feeds import judged_record
from app.live.poll_cache import ScadaSnapshot, scada_snapshot
from app.settings.site import SiteSettings
from db import alerts, forecasts, periods, readings, sources
from db.ats_reports import Action
from db.database import Row
from forecasting.observations.health import FeedState

router = guarded_router("Status")

_URGENCY: tuple[Level, ...] = (
    "start_ats",
    "no_forecast",
    "ats_active",
    "watch",
    "degraded",
    "normal",
)


class Identity(BaseModel):
    name: str = Field(description="Of the token.")
    role: str = Field(description="What it may do.")
    sites: list[str] = Field(description="Those that it may see.")


class AtsState(BaseModel):
    state: Literal["running", "stopped", "declined", "unknown"] = Field(
        description="`unknown` unless an operator or a series has told."
    )
    since: Time | None = Field(description="When that was first said.")
    source: str | None = Field(description="The series, or who reported it.")
    reason: str | None = Field(description="Why, if an operator said.")
    reportable: list[Action] = Field(description="The reports that would be news.")


class NewestAlert(BaseModel):
    id: int = Field(description="A later alert has a higher one.")
    message: str = Field(description="What it says.")


class SiteSummary(BaseModel):
    site: str = Field(description="The site's name in the settings.")
    label: str = Field(description="Its name for people.")
    timezone: str = Field(description="Its IANA name.")
    flow_unit: str = Field(description="The one in which people read flows.")
    flow_factor: float = Field(description="m3/h in one `flow_unit`. Flows are always in m3/h.")
    threshold: float = Field(description="m3/h: sustained flow above it needs ATS.")
    cycle_s: int = Field(description="How often a forecast is issued.")
    step_s: int = Field(description="The length of a step.")
    horizon_s: int = Field(description="How far ahead it forecasts.")
    last_step_end: Time = Field(description="Of the newest step that is over.")
    activation_s: int = Field(description="How long ATS takes to start.")
    has_network: bool = Field(description="Whether `/network` advises on the outflows of basins.")
    now: Time = Field(description="The service's clock.")
    level: Level = Field(description="How urgent the headline is.")
    headline: str = Field(description="What to do, in a few words.")
    detail: str = Field(description="Why, to follow the headline and a colon.")
    why: str | None = Field(description="The rain and upstream signs behind a current advice.")
    notes: list[str] = Field(description="What else to know of the advice.")
    figures: Figures = Field(description="As the page shows them, in the site's unit and time.")
    footing: Footing = Field(
        description="`in_doubt`: no inflow reading can be believed. `expired`: it is too old."
    )
    valid: bool = Field(description="As on /scada.")
    issued_at: Time | None = Field(description="Of the latest forecast.")
    flow: float | None = Field(description="m3/h: the reading that the advice rests on.")
    flow_time: Time | None = Field(description="The time of `flow`.")
    wet_weather: bool = Field(description="During rain, and for 12 hours after.")
    ats: AtsOutlook | None = Field(
        description="The advice; null if there is none, or it has expired."
    )
    plant: AtsState = Field(description="What the plant has said about ATS.")
    reasons: list[Degradation] = Field(description="Why the forecast is worse than it could be.")
    active_alerts: int = Field(description="How many, of any kind.")
    unacknowledged_alerts: int = Field(
        description="Those of them that are not acknowledged or shelved."
    )
    newest_alert: NewestAlert | None = Field(description="Of those not acknowledged or shelved.")


class Feed(BaseModel):
    series: str = Field(description="The series' name in the settings.")
    role: str = Field(description="What it measures, as in the settings.")
    state: FeedState = Field(description="`good`, or what is wrong with it.")
    last_reading_at: Time | None = Field(description="The time of its newest reading.")
    out_of_service_until: Time | None = Field(description="Null while it is in service.")
    usual_interval_s: int | None = Field(description="The usual wait for a reading.")
    usual_lateness_s: int = Field(description="Negative if the sender's clock is ahead.")
    noise: float | None = Field(description="m3/h: the usual change between readings of a flow.")
    ceiling: float | None = Field(description="m3/h: the limit of a pump or meter, if one shows.")


class SourceHealth(BaseModel):
    name: str = Field(description="As in the settings.")
    kind: str = Field(description="Such as `opcua`.")
    state: Literal["good", "failing", "waiting"] = Field(
        description="`waiting` before its first attempt."
    )
    last_success_at: Time | None = Field(description="Null if it has never worked.")
    failures: int = Field(description="In a row.")
    last_error: str | None = Field(description="Why it last failed.")


class SiteStatus(SiteSummary):
    feeds: list[Feed] = Field(description="The health of each series.")
    sources: list[SourceHealth] = Field(description="The health of each source that fetches them.")


@router.get("/me", openapi_extra=needs(None))
def identify(service: TheService, caller: Caller) -> Identity:
    return Identity(name=caller.name, role=caller.role, sites=visible_sites(service, caller))


@router.get("/sites", openapi_extra=needs("reader"))
def list_sites(
    service: TheService, caller: Caller, limit: Limit = 1000, cursor: Cursor = None
) -> Page[SiteSummary]:
    """The most urgent first."""
    with service.context.database.read() as connection:
        summaries = [
            _summary(connection, service.context, name, service.poll_cache.snapshots[name])
            for name in visible_sites(service, caller)
        ]
    summaries.sort(key=lambda s: (_URGENCY.index(s.level), -s.unacknowledged_alerts, s.label))
    first = cursor or 0
    more = first + limit < len(summaries)
    return Page(items=summaries[first : first + limit], next_cursor=first + limit if more else None)


@router.get("/sites/{site}/status", openapi_extra=needs("reader"))
def site_status(site: str, service: TheService) -> SiteStatus:
    """The weather, the advice, and the health of each feed and source."""
    context = service.context
    with context.database.read() as connection:
        snapshot = scada_snapshot(context, site, forecasts.latest(connection, site))
        summary = _summary(connection, context, site, snapshot)
        return SiteStatus(
            **dict(summary),
            feeds=_feeds(connection, context, site),
            sources=_sources(connection, context, site),
        )


def _summary(
    connection: sa.Connection, context: Context, name: str, snapshot: ScadaSnapshot
) -> SiteSummary:
    settings, now, row = context.settings.sites[name], context.clock.now(), snapshot.forecast
    active, alert = alerts.active(connection, name), alerts.previous(connection, name, "ats", "")
    plant, stands = plant_state(connection, context, name, int(now)), footing(snapshot, now)
    level, headline, detail = story(snapshot, settings, now, plant, alert)
    unseen = [a for a in active if a.acknowledged_at is None and (a.shelved_until or 0) <= now]
    newest = max(unseen, key=lambda alert: alert.id, default=None)
    return SiteSummary(
        site=name,
        label=settings.label or name,
        timezone=settings.timezone,
        flow_unit=settings.flow_unit,
        flow_factor=settings.flow_factor,
        threshold=settings.ats.threshold,
        cycle_s=settings.cycle,
        step_s=settings.step,
        horizon_s=settings.horizon,
        last_step_end=context.sites[name].last_step_end(int(now)),
        activation_s=settings.ats.activation,
        has_network=settings.network is not None,
        now=int(now),
        level=level,
        headline=headline,
        detail=detail,
        why=why(row, settings) if row and stands != "expired" else None,
        notes=notes(snapshot, settings, now, plant, alert),
        figures=figures(None if stands == "expired" else row, settings, now, stands == "sound"),
        footing=stands,
        valid=snapshot.is_valid(now),
        issued_at=row.issued_at if row else None,
        flow=row.flow if row else None,
        flow_time=row.flow_time if row else None,
        wet_weather=bool(row and row.wet),
        ats=ats_document(row, settings) if row and not snapshot.has_expired(now) else None,
        plant=AtsState(**plant._asdict(), reportable=_reportable(plant, settings, alert)),
        reasons=degradations(row.reasons) if row else [],
        active_alerts=len(active),
        unacknowledged_alerts=len(unseen),
        newest_alert=newest and NewestAlert(id=newest.id, message=newest.message),
    )


def _reportable(plant: PlantState, site: SiteSettings, alert: Row | None) -> list[Action]:
    is_advised = alert is not None and alert.released_at is None
    is_signalled = plant.source in site.series
    is_news: dict[Action, bool] = {
        "started": plant.state != "running" and not is_signalled,
        "declined": plant.state in ("stopped", "unknown") and is_advised,
        "stopped": plant.state == "running" and not is_signalled,
    }
    return [action for action in is_news if is_news[action]]


def _feeds(connection: sa.Connection, context: Context, site: str) -> list[Feed]:
    now, sensors = context.clock.stamp(), context.sensors[site]
    record = judged_record(connection, context, site, sensors, now, now)
    stored = readings.series_of(connection, site)
    in_force = periods.in_force(connection, site, now)
    set_aside = [p for p in in_force if p.kind != "scale_change" and p.since <= now]
    return [
        Feed(
            series=name,
            role=sensors[name].role,
            state=health.state,
            last_reading_at=span[1]
            if (span := readings.time_span(connection, stored[name].id))
            else None,
            out_of_service_until=max(
                (p.until for p in set_aside if p.series == name), default=None
            ),
            usual_interval_s=round(health.gap) or None,
            usual_lateness_s=round(health.lateness),
            noise=record.profile(name).noise or None,
            ceiling=record.profile(name).ceiling,
        )
        for name, health in site_health(connection, context, site, record, now).items()
    ]


def _sources(connection: sa.Connection, context: Context, site: str) -> list[SourceHealth]:
    stored, health = sources.of_site(connection, site), []
    for name, settings in context.settings.sites[site].sources.items():
        row = stored.get(name)
        failures, succeeded = (row.failures, row.last_success_at) if row else (0, None)
        health.append(
            SourceHealth(
                name=name,
                kind=settings.kind,
                state="failing" if failures else "good" if succeeded else "waiting",
                last_success_at=succeeded,
                failures=failures,
                last_error=row.last_error if row else None,
            )
        )
    return health
