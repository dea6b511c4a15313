"""Parameters that routes share: pages, ids, periods and free text."""

from collections.abc import Callable, Sequence
from typing import Annotated, Generic, TypeVar

from fastapi import Path, Query
from pydantic import BaseModel, ConfigDict, Field

from app.common.clock import parse_time
from app.context import Context
from db.database import Row
from forecasting.errors import InputError
from forecasting.site import DAY

_Item = TypeVar("_Item")
_LARGEST_ID = 2**53

Id = Annotated[int, Path(ge=0, le=_LARGEST_ID)]
Limit = Annotated[int, Query(ge=1, le=1000)]
Cursor = Annotated[int | None, Query(ge=0, le=_LARGEST_ID, description="A page's `next_cursor`.")]
_TIME = "ISO 8601, UTC unless it has an offset."
From = Annotated[str | None, Query(alias="from", description=_TIME)]
To = Annotated[str | None, Query(alias="to", description=_TIME)]
Note = Annotated[str, Field(max_length=2000, pattern=r"^[^\x00]*$")]
Label = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]*$")]


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Page(BaseModel, Generic[_Item]):
    items: list[_Item] = Field(description="In the route's order.")
    next_cursor: int | None = Field(description="Pass it as `cursor`; null on the last page.")


def page_of(
    rows: Sequence[Row], limit: int, document: Callable[[Row], _Item], key: str = "id"
) -> Page[_Item]:
    """From up to `limit + 1` rows, of which the last only shows that there are more."""
    cursor = getattr(rows[limit - 1], key) if len(rows) > limit else None
    return Page(items=[document(row) for row in rows[:limit]], next_cursor=cursor)


def period(
    context: Context, start: str | None, end: str | None, length: float, latest: float | None = None
) -> tuple[float, float]:
    """By default it ends at `latest`, or now, and is `length` seconds long."""
    until = _time(end) if end else context.clock.now() if latest is None else latest
    since = _time(start) if start else until - length
    longest = context.settings.limits.query_span
    if start and end and since > until:
        raise InputError("'from' is after 'to'")
    if start and until - since > longest:
        raise InputError(
            f"the period is over the limit of {longest / DAY:g} days: narrow 'from' and 'to'"
        )
    return max(since, until - longest, 0), max(since, until)


def _time(text: str) -> float:
    # An offset's plus sign arrives as a space unless the client encoded it.
    clock, space, offset = text.rpartition(" ")
    return parse_time(f"{clock}+{offset}" if space and ":" in clock else text)
