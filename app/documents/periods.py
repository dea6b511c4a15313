"""A period that is set aside, as others receive it."""

from typing import Literal

from pydantic import BaseModel, Field

from app.documents.times import Time
from db.database import Row
from db.periods import Kind


class PeriodDocument(BaseModel):
    id: int = Field(description="For use in routes.")
    site: str = Field(description="The site's name in the settings.")
    series: str = Field(description="The series' name in the settings.")
    kind: Kind = Field(description="Why the readings are set aside.")
    state: Literal["lasting", "ended", "undone", "accepted"] = Field(
        description="The readings are set aside unless it is `undone` or `accepted`."
    )
    since: Time = Field(description="It holds the readings after this time.")
    until: Time | None = Field(description="Null while a change of scale lasts.")
    reason: str = Field(description="As it was given.")
    factor: float | None = Field(description="Of a change of scale: the flow over the usual.")
    created_at: Time = Field(description="When it was set aside.")
    created_by: str = Field(description="Who did that.")
    undone_at: Time | None = Field(description="When it was undone or accepted.")
    undone_by: str | None = Field(description="Who undid or accepted it.")


def period_document(row: Row, now: float) -> PeriodDocument:
    if row.undone_at is not None:
        state = "accepted" if row.kind == "scale_change" else "undone"
    else:
        state = "lasting" if row.until is None or row.until > now else "ended"
    return PeriodDocument.model_validate({**row._mapping, "state": state})
