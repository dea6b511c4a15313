"""Model versions. None is ever changed or removed."""

import hashlib
import json
from typing import Any

import sqlalchemy as sa

from db.database import Row, newest_first, serialise
from db.tables import models
from forecasting.errors import StoredModelError

_SUMMARY = sa.select(*(c for c in models.c if c.name not in ("document", "checksum")))


def add(connection: sa.Connection, site: str, document: dict[str, Any], **columns: Any) -> Row:
    serialise(connection, f"models {site}")
    latest = connection.scalar(
        sa.select(sa.func.max(models.c.version)).where(models.c.site == site)
    )
    text = json.dumps(document, allow_nan=False, separators=(",", ":"))
    copied = ("family", "trained_from", "trained_until", "future_rain")
    insert = models.insert().values(
        site=site,
        version=(latest or 0) + 1,
        document=text,
        checksum=_checksum(text),
        **{key: document[key] for key in copied},
        **columns,
    )
    return connection.execute(insert.returning(*_SUMMARY.selected_columns)).one()


def get(connection: sa.Connection, model_id: int) -> Row | None:
    return connection.execute(_SUMMARY.where(models.c.id == model_id)).one_or_none()


def page(connection: sa.Connection, site: str, before: int | None, limit: int) -> list[Row]:
    return newest_first(
        connection, _SUMMARY.where(models.c.site == site), models.c.id, before, limit
    )


def checksum(connection: sa.Connection, model_id: int | None) -> str | None:
    return connection.scalar(sa.select(models.c.checksum).where(models.c.id == model_id))


def document(connection: sa.Connection, model_id: int) -> tuple[int, dict[str, Any]]:
    """The version number, and the model's JSON exactly as it was stored."""
    query = sa.select(models.c.version, models.c.document, models.c.checksum)
    row = connection.execute(query.where(models.c.id == model_id)).one_or_none()
    if row is None or not isinstance(row.document, str) or _checksum(row.document) != row.checksum:
        raise StoredModelError(f"stored model {model_id} is damaged: it fails its checksum")
    return row.version, json.loads(row.document)


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
