"""Small pictures of the rain around a catchment. Only the newest are kept."""

import zlib
from collections.abc import Sequence

import numpy as np
import sqlalchemy as sa

from db.database import Row
from db.tables import radar_pictures
from forecasting.radar.picture import RadarPicture

MOST_KEPT = 12
"""For each site: of what was observed, and as many of the nowcast."""


def store(connection: sa.Connection, site: str, pictures: Sequence[RadarPicture]) -> None:
    """They take the place of any nowcast so far."""
    table = radar_pictures
    own = table.delete().filter_by(site=site)
    connection.execute(own.where(table.c.is_nowcast | table.c.time.in_([p.time for p in pictures])))
    nowcast = [picture for picture in pictures if picture.is_nowcast][:MOST_KEPT]
    for picture in [picture for picture in pictures if not picture.is_nowcast] + nowcast:
        connection.execute(
            table.insert().values(
                site=site,
                time=picture.time,
                is_nowcast=picture.is_nowcast,
                side=len(picture.classes),
                width_km=picture.width_km,
                outline=picture.outline,
                classes=zlib.compress(picture.classes.astype(np.uint8).tobytes()),
            )
        )
    observed = [row.time for row in of_site(connection, site) if not row.is_nowcast]
    connection.execute(own.where(table.c.time.in_(observed[:-MOST_KEPT])))


def of_site(connection: sa.Connection, site: str) -> list[Row]:
    """Oldest first."""
    query = radar_pictures.select().filter_by(site=site).order_by(radar_pictures.c.time)
    return list(connection.execute(query))
