"""Move rows from one name to another, which may have rows of its own already.

Other writers must be kept out.
"""

import sqlalchemy as sa

from db import alerts, readings, sites, tables, tokens
from db.database import Row


def move_site(connection: sa.Connection, old: str, new: str, now: int) -> None:
    heirs = readings.series_of(connection, new)
    for name, series in readings.series_of(connection, old).items():
        if name in heirs:
            _merge_series(connection, series, heirs[name])
    _end_doubled_alerts(
        connection, alerts.active(connection, old), alerts.active(connection, new), now
    )
    _number_models_on(connection, old, new)
    keys = {tables.forecasts: "issued_at", tables.sources: "name", tables.radar_pictures: "time"}
    for table, key in keys.items():
        theirs = table.alias()
        taken = sa.select(theirs.c[key]).where(theirs.c.site == new)
        connection.execute(table.delete().where(table.c.site == old, table.c[key].in_(taken)))
    for table in tables.metadata.sorted_tables:
        if "site" in table.c:
            connection.execute(table.update().filter_by(site=old).values(site=new))
    _merge_sites(connection, sites.get(connection, old), sites.get(connection, new))
    for token in tokens.every(connection):
        if old in (token.sites or ()):
            scope = list(dict.fromkeys(new if site == old else site for site in token.sites))
            connection.execute(tables.tokens.update().filter_by(id=token.id).values(sites=scope))


def move_series(connection: sa.Connection, old: Row, new: Row, now: int) -> None:
    """Within one site."""
    _merge_series(connection, old, new)
    periods = tables.periods.update().filter_by(site=old.site, series=old.name)
    connection.execute(periods.values(series=new.name))
    active = [alert for alert in alerts.active(connection, old.site) if alert.kind == "sensor"]
    if any(alert.subject == new.name for alert in active):
        for alert in active:
            if alert.subject == old.name:
                alerts.update(connection, alert.id, released_at=now)
    about = tables.alerts.update().filter_by(site=old.site, kind="sensor", subject=old.name)
    connection.execute(about.values(subject=new.name))


def _merge_series(connection: sa.Connection, old: Row, new: Row) -> None:
    """The old row takes the new one's name and readings, as those are the fewer.
    Where both have a reading for one time, the new one's stands as a correction."""
    table, earlier = tables.readings, tables.readings.alias()
    revisions_before = (
        sa.select(sa.func.count())
        .where(earlier.c.series_id == old.id, earlier.c.time == table.c.time)
        .scalar_subquery()
    )
    changed = {"series_id": sa.literal(old.id), "revision": table.c.revision + revisions_before}
    moved = sa.select(*(changed.get(column.name, column) for column in table.c))
    connection.execute(
        table.insert().from_select(table.c.keys(), moved.where(table.c.series_id == new.id))
    )
    connection.execute(table.delete().filter_by(series_id=new.id))
    connection.execute(tables.series.delete().filter_by(id=new.id))
    columns = {name: value for name, value in new._mapping.items() if value is not None}
    connection.execute(tables.series.update().filter_by(id=old.id).values(columns | {"id": old.id}))


def _end_doubled_alerts(
    connection: sa.Connection, old: list[Row], new: list[Row], now: int
) -> None:
    """Nobody is told, as the condition holds on under the new name."""
    held = {(alert.kind, alert.subject) for alert in new}
    for alert in old:
        if (alert.kind, alert.subject) in held:
            alerts.update(connection, alert.id, released_at=now)


def _number_models_on(connection: sa.Connection, old: str, new: str) -> None:
    """The new name's versions come after the old one's."""
    models, forecasts = tables.models, tables.forecasts
    last = connection.scalar(sa.select(sa.func.max(models.c.version)).filter_by(site=old)) or 0
    theirs = sa.select(models.c.id).filter_by(site=new).order_by(models.c.version.desc())
    for model_id in connection.scalars(theirs).all():  # one by one, or two would share a number
        renumber = models.update().filter_by(id=model_id)
        connection.execute(renumber.values(version=models.c.version + last))
    issued = forecasts.update().filter_by(site=new)
    connection.execute(issued.values(model_version=forecasts.c.model_version + last))


def _merge_sites(connection: sa.Connection, old: Row, new: Row) -> None:
    """The cycles go on from the last that ran, and with the newer of the active models."""
    latest = new if new.issued_at is not None else old
    merged = {"name": new.name, "active_model_id": new.active_model_id or old.active_model_id}
    connection.execute(tables.sites.delete().where(tables.sites.c.name.in_([old.name, new.name])))
    connection.execute(tables.sites.insert().values({**latest._mapping, **merged}))
