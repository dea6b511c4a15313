"""Each site's active model, and what its last cycle left behind."""

from typing import Any

import sqlalchemy as sa

from db.database import Row
from db.tables import sites


def register(connection: sa.Connection, name: str) -> None:
    if connection.scalar(sa.select(sites.c.name).where(sites.c.name == name)) is None:
        connection.execute(sites.insert().values(name=name))


def get(connection: sa.Connection, name: str) -> Row:
    return connection.execute(sites.select().where(sites.c.name == name)).one()


def last_issues(connection: sa.Connection) -> dict[str, int | None]:
    rows = connection.execute(sa.select(sites.c.name, sites.c.issued_at))
    return {row.name: row.issued_at for row in rows}


def activate(connection: sa.Connection, name: str, model_id: int) -> None:
    connection.execute(sites.update().where(sites.c.name == name).values(active_model_id=model_id))


def advance(connection: sa.Connection, before: Row, **columns: Any) -> bool:
    """Record a cycle, unless another has been recorded since `before` was read."""
    unchanged = sites.c.issued_at.is_not_distinct_from(before.issued_at)
    update = sites.update().where(sites.c.name == before.name, unchanged).values(columns)
    return connection.execute(update).rowcount == 1
