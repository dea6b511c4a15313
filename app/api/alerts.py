"""Alerts, and what operators do with them."""

from typing import Annotated

from fastapi import Query
from pydantic import Field

from app.alerts import lifecycle
from app.api.access import Caller, TheService, found, guarded_router, needs
from app.api.params import Body, Cursor, Id, Limit, Note, Page, page_of
from app.documents.alerts import AlertDocument, alert_document
from app.live.service import Service
from app.settings.service import AlertKind
from db import alerts
from db.database import Row

router = guarded_router("Alerts")


class Acknowledgement(Body):
    note: Note | None = Field(None, description="For the alert and the audit log.")


class Shelving(Acknowledgement):
    minutes: int = Field(ge=0, le=10**7, description="0 ends the shelving.")


def _alert(service: Service, caller: Row, alert_id: int) -> Row:
    with service.context.database.read() as connection:
        return found(service, caller, alerts.get(connection, alert_id), f"alert {alert_id}")


@router.get("/sites/{site}/alerts", openapi_extra=needs("reader"))
def list_alerts(
    site: str,
    service: TheService,
    kind: Annotated[AlertKind | None, Query(description="Only those of this kind.")] = None,
    active: Annotated[bool | None, Query(description="Only the active, or the ended.")] = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Page[AlertDocument]:
    """Newest first."""
    with service.context.database.read() as connection:
        rows = alerts.page(connection, [site], cursor, limit + 1, kind=kind, is_active=active)
    return page_of(rows, limit, lambda row: alert_document(row, service.context.clock.now()))


@router.post("/alerts/{alert_id}/ack", openapi_extra=needs("operator"))
def acknowledge(
    alert_id: Id, service: TheService, caller: Caller, body: Acknowledgement | None = None
) -> AlertDocument:
    """Stops reminders and escalation. The alert stays active until its condition clears."""
    alert, note = _alert(service, caller, alert_id), body.note if body else None
    alert = lifecycle.acknowledge(service.context, alert, caller.name, note)
    return alert_document(alert, service.context.clock.now())


@router.post("/alerts/{alert_id}/shelve", openapi_extra=needs("operator"))
def shelve(alert_id: Id, body: Shelving, service: TheService, caller: Caller) -> AlertDocument:
    """Silences the alert for a while, even if it clears and comes back; but never a new storm."""
    alert = _alert(service, caller, alert_id)
    alert = lifecycle.shelve(service.context, alert, caller.name, body.minutes, body.note)
    return alert_document(alert, service.context.clock.now())
