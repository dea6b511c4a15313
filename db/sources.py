"""Each source's health, and how far it has read."""

from typing import Any

import sqlalchemy as sa

from db.database import Row, upsert
from db.tables import sources


def of_site(connection: sa.Connection, site: str) -> dict[str, Row]:
    return {r.name: r for r in connection.execute(sources.select().where(sources.c.site == site))}


def update(connection: sa.Connection, site: str, name: str, **columns: Any) -> None:
    upsert(connection, sources, site=site, name=name, **columns)
