"""Rain around a catchment, coarse enough to store and to send to a page."""

from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints

SIDE = 120
CLASS_EDGES = (0.1, 0.5, 2.0, 5.0, 10.0, 25.0)
"""mm/h. Class 0 is dry."""
UNSEEN = 255


class RadarPicture(NamedTuple):
    time: int
    is_nowcast: bool
    classes: Ints
    """(side, side), from the upper left corner."""
    width_km: float
    outline: list[list[list[float]]]
    """The catchment's rings, with x and y as shares of the width."""


def rain_classes(rates: Floats) -> Ints:
    return np.where(np.isnan(rates), UNSEEN, np.digitize(rates, CLASS_EDGES)).astype(np.uint8)
