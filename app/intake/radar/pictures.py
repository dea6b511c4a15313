"""Pictures of a frame's surroundings, and of where its rain is heading."""

from collections.abc import Sequence

import numpy as np
import shapely

from app.intake.radar.frames import Frame, moving
from forecasting.arrays import Floats, Ints
from forecasting.radar.nowcast import extrapolate
from forecasting.radar.picture import SIDE, RadarPicture, rain_classes
from forecasting.radar.weights import pixels_at
from forecasting.site import MINUTE

_LEAST_WIDTH = 120_000.0
_NOWCAST_EVERY = 15 * MINUTE


def pictures(frames: Sequence[Frame], span: int) -> list[RadarPicture]:
    """Of these frames, which are in time order, and of the nowcast from the last."""
    drawn = []
    for frame in frames:
        rows, columns, outline, width_km = _square(frame)
        classes = rain_classes(pixels_at(frame.surroundings, rows, columns)).reshape(SIDE, SIDE)
        drawn.append(RadarPicture(frame.time, False, classes, width_km, outline))
    if found := moving(frames):
        last, leads = frames[-1], range(_NOWCAST_EVERY, span + 1, _NOWCAST_EVERY)
        ahead = extrapolate(last.surroundings, found[1], last.view.block_size, rows, columns, leads)
        for lead, rates in zip(leads, ahead, strict=True):
            classes = rain_classes(rates).reshape(SIDE, SIDE)
            drawn.append(RadarPicture(last.time + lead, True, classes, width_km, outline))
    return drawn


def _square(frame: Frame) -> tuple[Ints, Ints, list[list[list[float]]], float]:
    """The blocks to draw, row by row; the outline among them; and their width in km."""
    view = frame.view
    left, top, right, bottom = view.outline.bounds
    width = max(_LEAST_WIDTH / view.block_size, 1.5 * (right - left), 1.5 * (bottom - top))
    corner: Floats = np.array([left + right - width, top + bottom - width]) / 2
    columns, rows = np.meshgrid(*(corner[:, None] + (np.arange(SIDE) + 0.5) * width / SIDE))
    parts = shapely.get_parts(view.outline.simplify(width / 1000))
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)]
    outline = [np.round((ring - corner) / width, 4).tolist() for ring in rings]
    blocks = (np.floor(index).astype(int).ravel() for index in (rows, columns))
    return next(blocks), next(blocks), outline, round(width * view.block_size / 1000, 1)
