"""An alert as others receive it."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from app.documents.times import Time
from db.database import Row


class AlertDocument(BaseModel):
    id: int = Field(description="For use in routes.")
    site: str = Field(description="The site's name in the settings.")
    kind: str = Field(description="What it is about, such as `ats` or `sensor`.")
    subject: str = Field(description="For a sensor alert, the series.")
    active: bool = Field(description="Whether its condition still holds.")
    state: Literal["unacknowledged", "acknowledged", "shelved", "returned", "normal"] = Field(
        description="`returned` has cleared but is not acknowledged; `normal` is both."
    )
    message: str = Field(description="As things stand. For an ended ATS alert, as when raised.")
    details: dict[str, Any] = Field(
        description="For ATS, as when raised: threshold, expected_at, probability, expected_peak."
    )
    raised_at: Time = Field(description="When its condition began.")
    released_at: Time | None = Field(description="When that ended; null while it is active.")
    escalated_at: Time | None = Field(description="When it was passed on for want of an answer.")
    acknowledged_at: Time | None = Field(description="Null if nobody has.")
    acknowledged_by: str | None = Field(description="The name of that token.")
    note: str | None = Field(description="The latest that an operator wrote.")
    shelved_until: Time | None = Field(description="No reminder is sent before then.")


def alert_document(row: Row, now: float) -> AlertDocument:
    active, seen = row.released_at is None, row.acknowledged_at is not None
    if active and (row.shelved_until or 0) > now:
        state = "shelved"
    elif active:
        state = "acknowledged" if seen else "unacknowledged"
    else:
        state = "normal" if seen else "returned"
    message = row.message if row.kind == "ats" and not active else row.latest_message or row.message
    if active and row.absent_since is not None:
        message = f"No longer seen, and clears if it stays away: {message}"
    own = {"active": active, "state": state, "message": message}
    return AlertDocument.model_validate({**row._mapping, **own})
