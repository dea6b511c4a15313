"""The reports of hindcast jobs. Only a site's newest are kept."""

import zlib

import sqlalchemy as sa

from db.tables import reports

MOST_KEPT = 10


def add(connection: sa.Connection, site: str, job_id: int, html: str) -> None:
    page = zlib.compress(html.encode())
    connection.execute(reports.insert().values(job_id=job_id, site=site, page=page))
    connection.execute(
        reports.delete().where(reports.c.job_id.in_(kept(connection, site)[MOST_KEPT:]))
    )


def kept(connection: sa.Connection, site: str) -> list[int]:
    """The jobs that have one, newest first."""
    query = sa.select(reports.c.job_id).filter_by(site=site).order_by(reports.c.job_id.desc())
    return list(connection.scalars(query))


def get(connection: sa.Connection, job_id: int) -> str | None:
    page = connection.scalar(sa.select(reports.c.page).filter_by(job_id=job_id))
    return page and zlib.decompress(page).decode()
