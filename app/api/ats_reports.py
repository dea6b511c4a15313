"""What operators say that the plant did about ATS."""

from pydantic import BaseModel, Field

from app.alerts.lifecycle import report_ats
from app.api.access import Caller, TheService, guarded_router, needs
from app.api.params import Body, Cursor, Limit, Note, Page, page_of
from app.documents.times import Time
from db import ats_reports
from db.database import Row

router = guarded_router("Alerts")


class NewAtsReport(Body):
    action: ats_reports.Action = Field(description="What the plant did about ATS.")
    reason: Note | None = Field(None, description="Needed for `declined`.")


class AtsReport(BaseModel):
    id: int = Field(description="A later report has a higher one.")
    site: str = Field(description="The site's name in the settings.")
    time: Time = Field(description="When it was made.")
    action: ats_reports.Action = Field(description="What the plant did about ATS.")
    reason: str | None = Field(description="As the operator gave it.")
    actor: str = Field(description="The name of their token.")


def _document(row: Row) -> AtsReport:
    return AtsReport.model_validate(dict(row._mapping))


@router.post("/sites/{site}/ats-reports", status_code=201, openapi_extra=needs("operator"))
def add_ats_report(site: str, body: NewAtsReport, service: TheService, caller: Caller) -> AtsReport:
    """It switches nothing. It also acknowledges the ATS alert."""
    reason = (body.reason or "").strip() or None
    return _document(report_ats(service.context, site, body.action, caller.name, reason))


@router.get("/sites/{site}/ats-reports", openapi_extra=needs("reader"))
def list_ats_reports(
    site: str, service: TheService, limit: Limit = 100, cursor: Cursor = None
) -> Page[AtsReport]:
    """Newest first."""
    with service.context.database.read() as connection:
        return page_of(ats_reports.page(connection, site, cursor, limit + 1), limit, _document)
