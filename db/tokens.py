"""Access tokens. Only a digest is kept; being 256 random bits, they need no slow hash."""

import hashlib
import secrets

import sqlalchemy as sa

from db.database import Row
from db.tables import tokens


def digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def create(
    connection: sa.Connection, role: str, name: str | None, sites: list[str] | None, now: int
) -> tuple[str, Row]:
    token = f"ifc_{secrets.token_urlsafe(32)}"
    insert = tokens.insert().values(
        name=name or f"{role}-{digest(token)[:6]}",
        role=role,
        sites=sites,
        digest=digest(token),
        created_at=now,
    )
    return token, connection.execute(insert.returning(tokens)).one()


def find(connection: sa.Connection, token: str) -> Row | None:
    query = tokens.select().where(tokens.c.digest == digest(token), tokens.c.revoked_at.is_(None))
    return connection.execute(query).one_or_none()


def every(connection: sa.Connection) -> list[Row]:
    return list(connection.execute(tokens.select().order_by(tokens.c.id)))


def revoke(connection: sa.Connection, token_id: int, now: int) -> Row | None:
    update = tokens.update().where(tokens.c.id == token_id)
    update = update.values(revoked_at=sa.func.coalesce(tokens.c.revoked_at, now))
    return connection.execute(update.returning(tokens)).one_or_none()
