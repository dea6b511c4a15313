"""An engineer's other tools: a cycle on demand, uploads, test alerts, and the logs."""

import tempfile
from pathlib import Path
from typing import Annotated, Any

from fastapi import HTTPException, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field
from sqlalchemy.exc import SQLAlchemyError

from app.api.access import Caller, TheService, guarded_router, needs, visible_sites
from app.api.forecasts import latest_document
from app.api.params import Cursor, Label, Limit, Page, page_of
from app.common.logs import describe_error
from app.documents.forecasts import ForecastDocument
from app.documents.times import Time
from app.intake.importing import ImportReport, ImportRequest, import_file
from app.notify.routing import queue_test
from app.settings.read_options import ReadOptions
from db import audit, outbox

router = guarded_router("Administration")

_FILE_BODY = {
    "required": True,
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}


class Upload(ReadOptions):
    name: Label = Field("upload", description="The file's name, for messages and the audit log.")
    series: Label | None = None
    column: Label | None = Field(None, description="The one to read `series` from.")
    rain_forecast: bool = Field(False, description="The file holds rain forecasts.")
    dry_run: bool = Field(False, description="Read and report, but store nothing.")


class TestAlert(BaseModel):
    channels: list[str] = Field(description="Those on which it was queued.")


class Message(BaseModel):
    id: int = Field(description="A later message has a higher one.")
    message_id: str = Field(
        description="The same in every attempt, so that a receiver can drop repeats."
    )
    channel: str = Field(description="Its name in the settings.")
    site: str = Field(description="The site's name in the settings.")
    alert_id: int | None = Field(description="Null if it is about no alert.")
    event: str = Field(description="What happened, such as `raised`.")
    created_at: Time = Field(description="When it was queued.")
    state: str = Field(description="pending, delivered or expired.")
    attempts: int = Field(description="How often sending was tried.")
    last_error: str | None = Field(description="Why the last attempt failed.")
    recipient: str = Field(description="Empty unless the channel names its recipients.")


class AuditEntry(BaseModel):
    id: int = Field(description="A later entry has a higher one.")
    time: Time = Field(description="When it was done.")
    actor: str = Field(description="A token's name, a user of the command line, or a job.")
    action: str = Field(description="Such as `train` or `activate`.")
    site: str | None = Field(description="Null if it concerns no one site.")
    details: dict[str, Any] = Field(description="They depend on the action.")


@router.post("/admin/sites/{site}/cycle", openapi_extra=needs("engineer"))
def run_cycle(site: str, service: TheService, caller: Caller) -> ForecastDocument:
    """Forecast now. If nothing has changed since this slot's forecast, that one is returned."""
    context = service.context
    with context.database.write() as connection:
        audit.record(connection, context.clock.stamp(), caller.name, "cycle", site)
    try:
        service.cycle_now(site)
    except SQLAlchemyError:
        raise
    except Exception as error:
        raise HTTPException(503, f"the cycle failed: {describe_error(error)}") from None
    return latest_document(service, site)


@router.post(
    "/admin/sites/{site}/import",
    openapi_extra=needs("engineer", upload=True) | {"requestBody": _FILE_BODY},
)
async def upload_history(
    site: str,
    upload: Annotated[Upload, Query()],
    request: Request,
    service: TheService,
    caller: Caller,
) -> ImportReport:
    """The body is the file itself, in any form that `inflowcast import` reads."""
    wanted = ImportRequest(
        series=upload.series,
        column=upload.column,
        options=ReadOptions(**upload.model_dump(include=set(ReadOptions.model_fields))),
        rain_forecast=upload.rain_forecast,
        dry_run=upload.dry_run,
        name=upload.name,
        actor=caller.name,
    )
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "upload"
            with path.open("wb") as file:
                async for chunk in request.stream():
                    await run_in_threadpool(file.write, chunk)
            return await run_in_threadpool(import_file, service.context, site, path, wanted)
    except OSError as error:
        raise HTTPException(503, f"the upload could not be held: {error.strerror}") from None


@router.post("/admin/sites/{site}/test-alert", status_code=202, openapi_extra=needs("engineer"))
def send_test_alert(
    site: str,
    service: TheService,
    caller: Caller,
    channel: Annotated[str | None, Query(description="Its name in the settings.")] = None,
) -> TestAlert:
    """To every channel that serves the site, or to one. `/admin/outbox` shows the outcome."""
    context = service.context
    with context.database.write() as connection:
        channels = queue_test(connection, context, site, caller.name, channel)
        if not channels:
            raise HTTPException(
                409, f"no such channel serves '{site}': see [notify] in the settings"
            )
        audit.record(
            connection, context.clock.stamp(), caller.name, "test_alert", site, channels=channels
        )
    return TestAlert(channels=channels)


@router.get("/admin/outbox", openapi_extra=needs("engineer"))
def list_messages(
    service: TheService, caller: Caller, limit: Limit = 100, cursor: Cursor = None
) -> Page[Message]:
    """Notifications and what became of them, newest first."""
    with service.context.database.read() as connection:
        rows = outbox.page(connection, visible_sites(service, caller), cursor, limit + 1)
    return page_of(rows, limit, lambda row: Message.model_validate(dict(row._mapping)))


@router.get("/admin/audit", openapi_extra=needs("engineer"))
def list_audit(
    service: TheService, caller: Caller, limit: Limit = 100, cursor: Cursor = None
) -> Page[AuditEntry]:
    """Newest first."""
    with service.context.database.read() as connection:
        rows = audit.page(connection, caller.sites, cursor, limit + 1)
    return page_of(rows, limit, lambda row: AuditEntry.model_validate(dict(row._mapping)))
