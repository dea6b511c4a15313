"""What a composite says about one catchment, now and in the next hours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely
from shapely import affinity

from app.intake.radar.grid import Grid
from app.intake.radar.odim import Composite
from forecasting.arrays import Floats, Ints
from forecasting.errors import InputError
from forecasting.radar.nowcast import FASTEST, extrapolate, motion
from forecasting.radar.weights import Rain, Weights, block_means, pixels_at
from forecasting.site import HOUR, MINUTE

LONGEST_GAP = 30 * MINUTE
"""Frames further apart show no motion that can be trusted."""
NOWCAST_FRAMES = 4
_NOWCAST_STEP = 5 * MINUTE
_NOWCAST_PIXEL = 1000.0
_SHORTEST_REACH = 150_000.0
_FINEST_PIXEL = 100.0
_MOST_CATCHMENT_PIXELS = 1_000_000
_MOST_WINDOW_PIXELS = 25_000_000


@dataclass(frozen=True, eq=False)
class GridWindow:
    """The part of a grid that matters to a catchment. Nowcasts work on blocks of its pixels."""

    weights: Weights
    rows: range
    columns: range
    block: int
    block_size: float
    block_weights: Weights
    outline: shapely.Geometry
    """The catchment, in blocks."""


class Frame(NamedTuple):
    time: int
    duration: int
    rain: Rain
    view: GridWindow
    surroundings: Floats
    """The blocks of `view`."""


class Nowcast(NamedTuple):
    """`depths[i]` mm fall between `edges[i]` and `edges[i + 1]`; NaN is unknown."""

    edges: Floats
    depths: Floats


def catchment_rain(composite: Composite, catchment: shapely.Geometry) -> Rain:
    weights = _weights(composite.grid, catchment)
    return weights.mean(rain_at(composite, weights.rows, weights.columns))


def rain_at(composite: Composite, rows: Ints, columns: Ints) -> Floats:
    """Reads no more of the file than these pixels need."""
    top, left = rows.min(), columns.min()
    if (np.ptp(rows) + 1.0) * (np.ptp(columns) + 1.0) > _MOST_WINDOW_PIXELS:
        raise InputError(f"the catchment and its gauges span over {_MOST_WINDOW_PIXELS:,} pixels")
    window = composite.rain(range(top, rows.max() + 1), range(left, columns.max() + 1))
    return pixels_at(window, rows - top, columns - left)


def read_frame(composite: Composite, catchment: shapely.Geometry, span: int) -> Frame:
    """With as much of the surroundings as can reach the catchment in `span` seconds."""
    view = _window_around(composite.grid, catchment, span)
    window = composite.rain(view.rows, view.columns)
    rows, columns = view.weights.rows - view.rows.start, view.weights.columns - view.columns.start
    rain = view.weights.mean(pixels_at(window, rows, columns))
    return Frame(composite.time, composite.duration, rain, view, block_means(window, view.block))


def moving(frames: Sequence[Frame]) -> tuple[list[Frame], Floats] | None:
    """Those of `frames`, which are in time order, that show the last one's motion; and that."""
    last, used = frames[-1], [frames[-1]]
    for frame in reversed(frames[-NOWCAST_FRAMES:-1]):
        alike = frame.view is last.view and frame.duration == last.duration
        if alike and last.time - frame.time <= LONGEST_GAP:
            used.insert(0, frame)
    if len(used) < 2 or last.duration > LONGEST_GAP:
        return None
    return used, motion(
        [f.surroundings for f in used], [f.time for f in used], last.view.block_size
    )


def nowcast(frames: Sequence[Frame], span: int, min_coverage: float) -> Nowcast | None:
    """From the last of `frames`, which are in time order; None if they cannot show motion.

    It begins with what the frames observed, so that it covers a step that the last one splits.
    """
    if not (found := moving(frames)):
        return None
    (used, velocity), last = found, frames[-1]
    size, weights = last.view.block_size, last.view.block_weights
    ends = np.arange(1, math.ceil(span / _NOWCAST_STEP) + 1) * _NOWCAST_STEP
    # Each step takes the rate in its middle. An accumulation shows the middle of its own period.
    leads = (ends - _NOWCAST_STEP / 2 + last.duration / 2).tolist()
    ahead = extrapolate(last.surroundings, velocity, size, weights.rows, weights.columns, leads)
    starts = np.arange(-math.ceil((last.time - used[0].time) / _NOWCAST_STEP), 0) * _NOWCAST_STEP
    observed = np.searchsorted([f.time for f in used], last.time + starts + _NOWCAST_STEP / 2)
    rains = [*(used[index].rain for index in observed), *map(weights.mean, ahead)]
    rates = np.array([rate if coverage >= min_coverage else np.nan for rate, coverage in rains])
    edges = last.time + np.concatenate([starts, [0.0], ends])
    return Nowcast(edges, np.round(rates * _NOWCAST_STEP / HOUR, 4))


def _outline(grid: Grid, catchment: shapely.Geometry) -> shapely.Geometry:
    outline = grid.outline(catchment)
    left, top, right, bottom = outline.bounds
    size = (right - left) * (bottom - top)
    if not math.isfinite(size):
        raise InputError("the catchment lies beyond its projection: is the longitude first?")
    if size > _MOST_CATCHMENT_PIXELS:
        raise InputError(f"the catchment spans over {_MOST_CATCHMENT_PIXELS:,} of its pixels")
    return shapely.make_valid(outline)


@lru_cache(maxsize=32)
def _weights(grid: Grid, catchment: shapely.Geometry) -> Weights:
    return Weights.of(_outline(grid, catchment))


def overlaps(grid: Grid, catchment: shapely.Geometry) -> bool:
    rows, columns, _ = _weights(grid, catchment)
    inside = (rows >= 0) & (rows < grid.shape[0]) & (columns >= 0) & (columns < grid.shape[1])
    return bool(inside.any())


@lru_cache(maxsize=32)
def _window_around(grid: Grid, catchment: shapely.Geometry, span: int) -> GridWindow:
    outline = _outline(grid, catchment)
    left, top, right, bottom = outline.bounds
    pixel = grid.pixel_size((left + right) / 2, (top + bottom) / 2)
    if not _FINEST_PIXEL * 0.9 <= pixel <= 10 * _NOWCAST_PIXEL:
        raise InputError(f"its pixels are {pixel:.0f} m wide, and a nowcast needs 100 m to 10 km")
    block = max(1, round(_NOWCAST_PIXEL / pixel))
    reach = max(FASTEST * span, _SHORTEST_REACH) / pixel
    rows, columns = (
        range(math.floor((low - reach) / block) * block, math.ceil((high + reach) / block) * block)
        for low, high in ((top, bottom), (left, right))
    )
    shifted = affinity.translate(outline, -columns.start, -rows.start)
    in_blocks = affinity.scale(shifted, 1 / block, 1 / block, origin=(0, 0))
    weights = _weights(grid, catchment)
    return GridWindow(
        weights, rows, columns, block, block * pixel, Weights.of(in_blocks), in_blocks
    )
