"""The rain over a catchment: the mean of the pixels, weighted by each one's share of it."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from forecasting.arrays import Floats, Ints


class Rain(NamedTuple):
    rate: float
    """The mean over the part that was observed; NaN if none was."""
    coverage: float


class Weights(NamedTuple):
    """The pixels that a catchment touches, which may lie outside an image. Shares sum to 1."""

    rows: Ints
    columns: Ints
    shares: Floats

    @classmethod
    def of(cls, outline: shapely.Geometry) -> "Weights":
        left, top, right, bottom = outline.bounds
        rows, columns = np.mgrid[
            math.floor(top) : math.ceil(bottom), math.floor(left) : math.ceil(right)
        ].reshape(2, -1)
        pixels = shapely.box(columns, rows, columns + 1, rows + 1)
        shapely.prepare(outline)
        areas = shapely.contains(outline, pixels).astype(float)
        on_edge = (areas == 0) & shapely.intersects(outline, pixels)
        areas[on_edge] = shapely.area(shapely.intersection(pixels[on_edge], outline))
        touched = areas > 0
        return cls(rows[touched], columns[touched], areas[touched] / areas.sum())

    def mean(self, values: Floats) -> Rain:
        """From one value for each of these pixels."""
        seen = ~np.isnan(values)
        coverage = float(self.shares[seen].sum())
        rate = float(self.shares[seen] @ values[seen]) / coverage if coverage else math.nan
        return Rain(rate, round(coverage, 9))


def pixels_at(image: Floats, rows: Ints, columns: Ints) -> Floats:
    """The values of these pixels; NaN for those outside the image."""
    inside = (rows >= 0) & (rows < image.shape[0]) & (columns >= 0) & (columns < image.shape[1])
    values = np.full(rows.shape, np.nan)
    values[inside] = image[rows[inside], columns[inside]]
    return values


def block_means(image: Floats, size: int) -> Floats:
    """Average squares of `size` pixels. One that is less than half observed is NaN."""
    blocks = image.reshape(image.shape[0] // size, size, image.shape[1] // size, size)
    seen = (~np.isnan(blocks)).sum(axis=(1, 3))
    means = np.nansum(blocks, axis=(1, 3)) / np.maximum(seen, 1)
    return np.where(2 * seen >= size * size, means, np.nan).astype(np.float32)
