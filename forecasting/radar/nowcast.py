"""Rain extrapolated along its own motion.

Motion is dense inverse search optical flow (Kroeger et al. 2016). Each point is traced back along
it (Germann and Zawadzki 2002), through an image that is blurred more as the lead grows, since
small showers neither last nor keep their course.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from forecasting.arrays import Bools, Floats, Ints
from forecasting.site import HOUR

FASTEST = 100_000 / HOUR
"""m/s. Rain that moves faster leaves the image early, and the last leads are unknown."""
_WET, _HEAVY = 0.1, 100.0
"""mm/h: the range of the grey scale that the flow is found on."""
_MOTION_SCALE = 20_000.0
"""m. Motion is averaged over about this distance."""
_SPREAD = 10_000 / HOUR
"""m/s: how fast the uncertainty of a shower's position grows."""


def motion(images: Sequence[Floats], times: Sequence[float], pixel_size: float) -> Floats:
    """(rows, columns, 2): pixels a second along x and y, from two or more images in time order."""
    finder = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    sums = np.zeros((*images[-1].shape, 3), np.float32)
    for (earlier, then), (later, now) in pairwise(zip(images, times, strict=True)):
        # Blank what either lacks, or a radar that drops out would look like rain moving.
        blank = np.isnan(earlier) | np.isnan(later)
        before, after = _grey(earlier, blank), _grey(later, blank)
        evidence = after.astype(np.float32) / 255
        sums[..., :2] -= finder.calc(after, before, None) / (now - then) * evidence[..., None]
        sums[..., 2] += evidence
    # A dry sky shows no motion, yet the catchment is dry just when approaching rain matters most.
    # So each scale fills in where the finer ones saw no rain.
    overall = sums.mean(axis=(0, 1))
    near, wider = (_blur(sums, scale * _MOTION_SCALE / pixel_size) for scale in (1, 4))
    blend = near + 1e-2 * wider + 1e-4 * overall
    return blend[..., :2] / np.maximum(blend[..., 2:], 1e-20)


def extrapolate(
    image: Floats,
    velocity: Floats,
    pixel_size: float,
    rows: Ints,
    columns: Ints,
    leads: Sequence[float],
) -> Iterator[Floats]:
    """For each of the rising `leads`, in seconds, the rain at the given pixels.

    It is NaN where it would have to come from somewhere that was not observed.
    """
    seen = ~np.isnan(image)
    layers = np.dstack([np.where(seen, image, 0), seen]).astype(np.float32)
    position, reached = np.array([rows, columns], dtype=float), 0.0

    def speed(at: Floats) -> Floats:
        return np.array([_sample(velocity[..., axis], at, "nearest") for axis in (1, 0)])

    for lead in leads:
        duration = lead - reached
        position = position - duration * speed(position - duration / 2 * speed(position))
        # Variances add, so each lead needs only a little more blur than the last.
        layers = _blur(layers, _SPREAD / pixel_size * math.sqrt(lead**2 - reached**2))
        rain, known = (_sample(layers[..., layer], position, "grid-constant") for layer in (0, 1))
        yield np.where(known >= 0.5, rain / np.maximum(known, 0.5), np.nan)
        reached = lead


def _grey(image: Floats, blank: Bools) -> Ints:
    rain = np.clip(np.where(blank, 0, image), _WET, _HEAVY)
    return np.round(255 * np.log(rain / _WET) / math.log(_HEAVY / _WET)).astype(np.uint8)


def _blur(layers: Floats, sigma: float) -> Floats:
    if sigma <= 0:
        return layers
    shrink = int(sigma // 8) + 1  # a wide blur loses nothing on a coarser grid
    if shrink == 1:
        return cv2.GaussianBlur(layers, (0, 0), sigma, borderType=cv2.BORDER_CONSTANT)
    small = cv2.resize(layers, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
    return cv2.resize(_blur(small, sigma / shrink), layers.shape[1::-1])


def _sample(image: Floats, at: Floats, beyond: str) -> Floats:
    return map_coordinates(image, at, order=1, mode=beyond)
