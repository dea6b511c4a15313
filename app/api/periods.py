"""Periods that are set aside: exclusions, times out of service, and changes of scale."""

from contextlib import suppress

from fastapi import HTTPException
from pydantic import Field

from app.api.access import Caller, TheService, found, guarded_router, needs
from app.api.params import Body, Cursor, Id, Label, Limit, Note, Page, page_of
from app.common.clock import parse_time
from app.common.roles import grants
from app.documents.periods import PeriodDocument, period_document
from app.live.service import Service
from app.maintenance import periods as maintenance
from db import periods
from db.database import Row
from forecasting.site import MINUTE

router = guarded_router("Maintenance")


class OutOfService(Body):
    series: Label = Field(description="The series' name in the settings.")
    minutes: int = Field(gt=0, le=10**7, description="From now; at most seven days.")
    reason: Note = Field(description="For the audit log.")


class Exclusion(Body):
    series: Label = Field(description="The series' name in the settings.")
    since: Label = Field(alias="from", description="ISO 8601.")
    until: Label = Field(alias="to", description="ISO 8601.")
    site_time: bool = Field(False, description="Times without an offset are the site's, not UTC.")
    reason: Note = Field(description="For the audit log.")


class Verdict(Body):
    reason: Note | None = Field(None, description="For the audit log.")


def _period(service: Service, caller: Row, period_id: int) -> Row:
    with service.context.database.read() as connection:
        return found(service, caller, periods.get(connection, period_id), f"period {period_id}")


def _in_effect(service: Service, period: Row) -> PeriodDocument:
    """Forecast anew, so that the advice and /scada follow at once."""
    with suppress(Exception):  # the change is stored, and the service reports a failed cycle
        service.cycle_now(period.site)
    return period_document(period, service.context.clock.stamp())


@router.get("/sites/{site}/periods", openapi_extra=needs("reader"))
def list_periods(
    site: str, service: TheService, limit: Limit = 100, cursor: Cursor = None
) -> Page[PeriodDocument]:
    """Newest first, including those undone."""
    with service.context.database.read() as connection:
        rows = periods.page(connection, site, cursor, limit + 1)
    return page_of(rows, limit, lambda row: period_document(row, service.context.clock.stamp()))


@router.post("/sites/{site}/out-of-service", status_code=201, openapi_extra=needs("operator"))
def take_out_of_service(
    site: str, body: OutOfService, service: TheService, caller: Caller
) -> PeriodDocument:
    """Until then the series' readings do not count, and it raises no alert."""
    context = service.context
    until = context.clock.stamp() + body.minutes * MINUTE
    period = maintenance.take_out_of_service(
        context, site, body.series, until, body.reason, caller.name
    )
    return _in_effect(service, period)


@router.post("/periods/{period_id}/end", openapi_extra=needs("operator"))
def return_to_service(period_id: Id, service: TheService, caller: Caller) -> PeriodDocument:
    """Ends a time out of service now. What was read during it stays set aside."""
    period = _period(service, caller, period_id)
    return _in_effect(service, maintenance.return_to_service(service.context, period, caller.name))


@router.post("/periods/{period_id}/undo", openapi_extra=needs("operator"))
def undo(period_id: Id, service: TheService, caller: Caller) -> PeriodDocument:
    """Takes back a time out of service. An engineer may also undo an exclusion or an acceptance."""
    period = _period(service, caller, period_id)
    if period.kind != "out_of_service" and not grants(caller.role, "engineer"):
        raise HTTPException(403, f"this needs the role engineer, not {caller.role}")
    return _in_effect(service, maintenance.undo(service.context, period, caller.name))


@router.post("/admin/sites/{site}/exclusions", status_code=201, openapi_extra=needs("engineer"))
def exclude(site: str, body: Exclusion, service: TheService, caller: Caller) -> PeriodDocument:
    """Keeps the readings in (from, to] from models, scores and alerts."""
    context = service.context
    zone = context.settings.sites[site].timezone if body.site_time else "UTC"
    since, until = parse_time(body.since, zone), parse_time(body.until, zone)
    period = maintenance.exclude(context, site, body.series, since, until, body.reason, caller.name)
    return _in_effect(service, period)


@router.post("/admin/periods/{period_id}/accept", openapi_extra=needs("engineer"))
def accept_scale(period_id: Id, service: TheService, caller: Caller) -> PeriodDocument:
    """Of a change of scale: the readings are right, and are learnt from."""
    change = _period(service, caller, period_id)
    return _in_effect(service, maintenance.accept_scale(service.context, change, caller.name))


@router.post("/admin/periods/{period_id}/exclude", status_code=201, openapi_extra=needs("engineer"))
def exclude_scale(
    period_id: Id, service: TheService, caller: Caller, body: Verdict | None = None
) -> PeriodDocument:
    """Of a change of scale: the readings were wrong, and the meter is mended."""
    change, reason = _period(service, caller, period_id), body.reason if body else None
    return _in_effect(
        service, maintenance.exclude_scale(service.context, change, reason, caller.name)
    )
