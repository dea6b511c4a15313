"""Who did what. An entry is written in the transaction of the action it records."""

from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from db.database import Row, newest_first
from db.tables import audit


def record(
    connection: sa.Connection, time: int, actor: str, action: str, site: str | None, **details: Any
) -> None:
    entry = {"time": time, "actor": actor, "action": action, "site": site, "details": details}
    connection.execute(audit.insert().values(entry))


def latest(connection: sa.Connection, action: str) -> Row | None:
    query = audit.select().where(audit.c.action == action)
    return next(iter(newest_first(connection, query, audit.c.id, None, 1)), None)


def page(
    connection: sa.Connection, sites: Collection[str] | None, before: int | None, limit: int
) -> list[Row]:
    query = audit.select() if sites is None else audit.select().where(audit.c.site.in_(sites))
    return newest_first(connection, query, audit.c.id, before, limit)
