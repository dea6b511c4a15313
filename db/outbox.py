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


def update(connection: sa.Connection, message_id: str, **columns: Any) -> None:
    waiting = outbox.update().where(_PENDING, outbox.c.message_id == message_id)
    connection.execute(waiting.values(columns))


def outcomes(connection: sa.Connection, channel: str, alert_id: int) -> set[str]:
    """The states of the channel's messages about one alert."""
    query = sa.select(outbox.c.state).filter_by(channel=channel, alert_id=alert_id)
    return set(connection.scalars(query))


def remove(connection: sa.Connection, **match: Any) -> None:
    connection.execute(outbox.delete().filter_by(**match))


def page(
    connection: sa.Connection, sites: Collection[str], before: int | None, limit: int
) -> list[Row]:
    query = outbox.select().where(outbox.c.site.in_(sites), outbox.c.event != "forecast")
    return newest_first(connection, query, outbox.c.id, before, limit)
