"""Hindcasts as jobs, and their reports."""

from typing import Annotated

from fastapi import HTTPException, Response
from fastapi.responses import HTMLResponse
from pydantic import Field

from app.api.access import Caller, TheService, found, guarded_router, needs
from app.api.models import Job, job_document
from app.api.params import Body, Cursor, Id, Limit, Page, page_of
from app.common.clock import parse_time
from app.jobs.queue import HindcastRequest, submit_hindcast
from db import audit, jobs, reports
from forecasting.errors import InputError
from forecasting.site import FutureRain

router = guarded_router("Hindcasts")

_Time = Annotated[str, Field(max_length=100)]


class NewHindcast(Body):
    start: _Time = Field(alias="from", description="ISO 8601. It trains on what precedes this.")
    end: _Time = Field(alias="to", description="ISO 8601. The last forecast is issued before this.")
    model: str | None = Field(None, description="A family; by default the site's `model`.")
    future_rain: FutureRain = Field(
        "none", description="What is known of coming rain. `observed` is an upper bound."
    )
    recalibrate: bool = Field(True, description="Retrain as the service would.")


@router.post("/admin/sites/{site}/hindcasts", status_code=202, openapi_extra=needs("engineer"))
def start_hindcast(
    site: str, body: NewHindcast, service: TheService, caller: Caller, response: Response
) -> Job:
    """Forecast a past period as the service would have. The live model is left alone."""
    context, now = service.context, service.context.clock.stamp()
    start, end = int(parse_time(body.start)), min(now, int(parse_time(body.end)))
    if start >= end:
        raise InputError("'from' must be before 'to', and in the past")
    request = HindcastRequest(start=start, **body.model_dump(exclude={"start", "end"}))
    with context.database.write() as connection:
        job = submit_hindcast(connection, context, site, request, end)
        audit.record(connection, now, caller.name, "hindcast", site, job=job.id, model=body.model)
    response.headers["Location"] = f"/api/v1/admin/jobs/{job.id}"
    return job_document(job)


@router.get("/admin/sites/{site}/hindcasts", openapi_extra=needs("engineer"))
def list_hindcasts(
    site: str, service: TheService, limit: Limit = 100, cursor: Cursor = None
) -> Page[Job]:
    """Newest first."""
    with service.context.database.read() as connection:
        rows = jobs.page(connection, site, cursor, limit + 1, jobs.HINDCAST)
    return page_of(rows, limit, job_document)


@router.get(
    "/admin/jobs/{job_id}/report", response_class=HTMLResponse, openapi_extra=needs("engineer")
)
def hindcast_report(job_id: Id, service: TheService, caller: Caller) -> HTMLResponse:
    """One page that stands alone. A site's last ten are kept."""
    with service.context.database.read() as connection:
        found(service, caller, jobs.get(connection, job_id), f"job {job_id}")
        html = reports.get(connection, job_id)
    if html is None:
        kept = f"only those of a site's last {reports.MOST_KEPT} finished hindcasts are kept"
        raise HTTPException(404, f"job {job_id} has no report: {kept}")
    return HTMLResponse(html)
