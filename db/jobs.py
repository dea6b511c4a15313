"""Jobs: queued, running, then succeeded, failed or interrupted."""

from typing import Any

import sqlalchemy as sa

from db.database import Row, newest_first
from db.tables import jobs

BY_API, BY_COMMAND = "requested", "command line"
"""The causes of jobs that a person asked for. Any other says why the service did."""
TRAINING, HINDCAST = "training", "hindcast"


def add(connection: sa.Connection, state: str = "queued", **columns: Any) -> Row:
    insert = jobs.insert().values(state=state, progress=0, message=state, heartbeats=0, **columns)
    return connection.execute(insert.returning(jobs)).one()


def get(connection: sa.Connection, job_id: int) -> Row | None:
    return connection.execute(jobs.select().where(jobs.c.id == job_id)).one_or_none()


def unfinished(connection: sa.Connection) -> list[Row]:
    query = jobs.select().where(jobs.c.state.in_(("queued", "running")))
    return sorted(connection.execute(query), key=lambda job: job.id)


def move(connection: sa.Connection, job_id: int, old: str, new: str, **columns: Any) -> bool:
    """Change the state, unless someone else has already."""
    update = jobs.update().where(jobs.c.id == job_id, jobs.c.state == old)
    return connection.execute(update.values(state=new, **columns)).rowcount == 1


def beat(connection: sa.Connection, job: Row, **news: Any) -> bool:
    """Note that the job is alive, and say whether it is still meant to be."""
    # A restore can give its id to another job.
    same = jobs.update().filter_by(id=job.id, site=job.site, created_at=job.created_at)
    update = same.filter_by(state="running").values(heartbeats=jobs.c.heartbeats + 1, **news)
    return connection.execute(update).rowcount == 1


def last_attempt(
    connection: sa.Connection, site: str, now: int, cause: str | None = None
) -> int | None:
    """The end of the data of the latest training that was seen through, or still may be."""
    counted = (jobs.c.site == site, jobs.c.state != "interrupted", jobs.c.until <= now)
    query = sa.select(sa.func.max(jobs.c.until)).filter_by(kind=TRAINING).where(*counted)
    return connection.scalar(query.where(jobs.c.cause == cause) if cause else query)


def page(
    connection: sa.Connection, site: str, before: int | None, limit: int, kind: str = TRAINING
) -> list[Row]:
    query = jobs.select().filter_by(site=site, kind=kind)
    return newest_first(connection, query, jobs.c.id, before, limit)
