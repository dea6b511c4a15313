"""Where the rain is."""

import base64

from pydantic import BaseModel, Field

from app.api.access import TheService, guarded_router, needs
from app.documents.times import Time
from db import radar_pictures
from forecasting.radar.picture import CLASS_EDGES, UNSEEN
from forecasting.site import HOUR

router = guarded_router("Radar")

_SHOWN_FOR = 3 * HOUR


class RadarFrame(BaseModel):
    time: Time = Field(description="When it was observed, or is forecast for.")
    nowcast: bool = Field(description="Whether it is a forecast.")
    side: int = Field(description="How many pixels wide and high it is.")
    classes: str = Field(
        description="Base64 of zlib: a byte a pixel, row by row from the upper left. "
        f"0 is dry, and {UNSEEN} is out of the radar's sight."
    )


class RadarLoop(BaseModel):
    frames: list[RadarFrame] = Field(description="Oldest first; none if there is no recent one.")
    class_edges: list[float] = Field(description="mm/h from which classes 1, 2 and so on begin.")
    width_km: float | None = Field(description="Of the newest frame, on the ground.")
    outline: list[list[list[float]]] = Field(
        description="The catchment's rings, with x and y as shares of the width."
    )


@router.get("/sites/{site}/radar", openapi_extra=needs("reader"))
def radar_loop(site: str, service: TheService) -> RadarLoop:
    """The frames of the last 3 hours around the catchment, 12 at most, and the latest nowcast."""
    now = service.context.clock.now()
    with service.context.database.read() as connection:
        rows = radar_pictures.of_site(connection, site)
    rows = [row for row in rows if row.time > now - _SHOWN_FOR * (not row.is_nowcast)]
    return RadarLoop(
        frames=[
            RadarFrame(
                time=row.time,
                nowcast=row.is_nowcast,
                side=row.side,
                classes=base64.b64encode(row.classes).decode(),
            )
            for row in rows
        ],
        class_edges=list(CLASS_EDGES),
        width_km=rows[-1].width_km if rows else None,
        outline=rows[-1].outline if rows else [],
    )
