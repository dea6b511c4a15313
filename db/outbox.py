"""Messages waiting to be delivered, and what became of the others."""

from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from db.database import Row, newest_first
from db.tables import outbox

_PENDING = outbox.c.state == "pending"


def add(connection: sa.Connection, **columns: Any) -> None:
    connection.execute(
        outbox.insert().values(state="pending", attempts=0, next_attempt_at=0, **columns)
    )


def pending(connection: sa.Connection, channel: str) -> list[Row]:
    query = outbox.select().where(_PENDING, outbox.c.channel == channel)
    return list(connection.execute(query.order_by(outbox.c.id)))


def depths(connection: sa.Connection) -> dict[str, int]:
    query = sa.select(outbox.c.channel, sa.func.count()).where(_PENDING).group_by(outbox.c.channel)
    return {row[0]: row[1] for row in connection.execute(query)}


def update(connection: sa.Connection, message_id: int, **columns: Any) -> None:
    connection.execute(outbox.update().where(outbox.c.id == message_id).values(columns))


def was_told(connection: sa.Connection, channel: str, alert_id: int) -> bool:
    query = sa.select(outbox.c.id).filter_by(channel=channel, alert_id=alert_id, state="delivered")
    return connection.scalar(query.limit(1)) is not None


def remove(connection: sa.Connection, **match: Any) -> None:
    connection.execute(outbox.delete().filter_by(**match))


def page(
    connection: sa.Connection, sites: Collection[str], before: int | None, limit: int
) -> list[Row]:
    query = outbox.select().where(outbox.c.site.in_(sites), outbox.c.event != "forecast")
    return newest_first(connection, query, outbox.c.id, before, limit)
