"""The flow at which a sewer runs full, which a linear runoff model would overshoot."""

from typing import Annotated

import numpy as np
from pydantic import Field

from forecasting.arrays import Floats, Ints
from forecasting.models.draws import normal_draws
from forecasting.site import HOUR

FULL_FROM = 0.94
"""Flow above this share of the capacity counts as being at it."""
HEADROOM = 1.5
"""Where no capacity is known, no path goes beyond this multiple of the highest flow so far."""
_SHORTEST_PLATEAU = 2 * HOUR
_PILE_UP = 3.0
_PLATEAU_SD = 0.02

CapacityOption = Annotated[
    float | None,
    Field(
        gt=0,
        allow_inf_nan=False,
        description="The most the sewer carries, in m3/h; unset, it is learnt if flow levels off.",
    ),
]


def find_capacity(flow: Floats, step: int) -> float | None:
    """The level of a plateau among the highest flows. The largest storm so far is no limit: flow
    must have spent several times longer there than at the levels just below."""
    flow = np.sort(flow[np.isfinite(flow)])
    if len(flow) * step < 10 * _SHORTEST_PLATEAU:
        return None
    top = flow[-3]  # a stray spike or two is not the top
    for upper in top * FULL_FROM ** np.arange(0, 2, 0.5):
        floor, first, stop = np.searchsorted(
            flow, upper * FULL_FROM ** np.array([4, 1, 0]), "right"
        )
        long_enough = (stop - first) * step >= _SHORTEST_PLATEAU
        piled_up = stop - first >= _PILE_UP * (first - floor) / 3
        if long_enough and piled_up and upper > 1.5 * np.median(flow):
            return float(np.median(flow[first:stop]))
    return None


def ceiling(capacity: float | None, latest_flow: Floats) -> Floats:
    """(issues, 1): the capacity, unless the flow itself shows that to be out of date."""
    return np.maximum(latest_flow[:, None], capacity or np.inf)


def cap_paths(paths: Floats, ceilings: Floats, seeds: Ints) -> None:
    """In place. Each path has a ceiling of its own, as no plateau is quite flat."""
    if np.isfinite(ceilings).any():
        wobble = 1 + _PLATEAU_SD * normal_draws(seeds + 1, 1, paths.shape[2])
        np.minimum(paths, ceilings.astype(np.float32)[:, None] * wobble, out=paths)


def highest_credible(flow: Floats, threshold: float) -> float:
    """The most to expect of a cloudburst: the highest flow on record, but so far above the ATS
    threshold that a calm history cannot silence an alert."""
    return max(float(np.nanmax(flow)), 2 * threshold)


def likely_limit(peaks: Floats, threshold: float) -> Floats:
    """The most that the sewer is likely to carry, from its highest days' peaks, highest first.
    If their tail is exponential, this is the next record's expected height: it is close only where
    they crowd against a limit. Infinite until all of them have passed the threshold."""
    spacing = (peaks[:, 0] - peaks[:, -1]) / (1 / np.arange(1, peaks.shape[1])).sum()
    return np.where(peaks[:, -1] > threshold, peaks[:, 0] + spacing, np.inf)
