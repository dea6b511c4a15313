"""What the memory holds. It is part of `auto`'s stored format, as the weights were trained on it.

Flows are in m3/h and rain in mm/h. Lags are newest first.
"""

import numpy as np

from forecasting.models import rhythm
from forecasting.site import DAY, HOUR, MINUTE

LAGS, RAIN_LAGS, UPSTREAM_LAGS, PEAKS = rhythm.ORDER + 2, 6, 13, 5
MEAN_TIMES = np.array([30 * MINUTE, 2 * HOUR, 8 * HOUR, 2 * DAY], dtype=float)
CHAIN_TIMES = MINUTE * np.array([8, 12, 18, 27, 40, 60, 90, 150, 270, 540, 1200, 3000, 9000.0])
"""Water passes through linear reservoirs in a row, so each gives it back later than the last."""
RAIN, SOAKED, MELT = range(3)
"""The chains: of rain, of rain times the wetness of the ground, and of melting snow."""
STAGES = len(CHAIN_TIMES)
STORM_STAGE = 4
"""It holds the rain of the last two hours or so."""
CHAIN_OF_TERM = np.array([RAIN] * STAGES + [SOAKED] * 5 + [MELT] * 3)
STAGE_OF_TERM = np.array([*range(STAGES), 3, 6, 8, 10, 12, 4, 8, 10])
TERMS = len(STAGE_OF_TERM)
USUAL_GAINS = np.array([0.02] * 2 + [0.06] * 7 + [0.1] * 4 + [0.0] * 5 + [0.1, 0.2, 0.2])
"""Flow per mm/h in each term, as a share of the mean flow, before anything is learnt."""
HALF_SATURATED = 6.0
DAILY_KNOTS, FINEST_KNOTS, TIDE_KNOTS = 48, 144, 10
VALUE, WEIGHT = range(2)


def _record(**shapes: int | tuple[int, ...]) -> np.dtype[np.void]:
    return np.dtype([(name, np.float64, shape) for name, shape in shapes.items()])


FLOW = _record(
    seen=(),  # steps with a good flow
    age=(),  # steps since the last of them
    scale=(),  # the mean flow of the last weeks
    lags=LAGS,  # what was expected stands in for what is missing
    anomalies=LAGS,  # the lags less the daily pattern
    means=len(MEAN_TIMES),
    roughness=3,  # the size of the anomaly's changes: over an hour, 8 hours and 2 days
    errors=(2, 3, 2),  # (dry and wet; of the regression, and of persistence at two leads)
    covariances=rhythm.ORDER + 1,
    peaks=PEAKS,  # of the highest days before this one, highest first
    peak_today=(),
    trough=(),
    near_top=2,  # the share of time spent near the highest flow: lately, and in the long run
    plateau=2,  # the flow at which it stayed when more was expected
)
PATTERNS = _record(
    daily=(DAILY_KNOTS, 2),
    workday_or_weekend=(2, 24, 2),  # each of these is what those above it leave unexplained
    weekly=(7 * 24, 2),
    lately=(FINEST_KNOTS, 2),
    yesterday=(FINEST_KNOTS, 2),  # like `lately`, but soon forgotten
    tide=(TIDE_KNOTS, 2),  # sea water leaks into many coastal sewers
    unrest=(24, 2),  # the size of the anomaly's changes, by time of day
)
WEATHER = _record(
    chains=(3, STAGES),
    lags=RAIN_LAGS,
    age=(),  # steps since rain was measured
    dry_for=(),  # in hours
    steps=(),
    climate=4,  # means of the rate, of whether it rains, of the rate's root, and of its persistence
    heaviest=(),
    temperature=3,  # now, and over 3 hours and a day
    temperature_age=(),
    snow=(),  # mm
)
RUNOFF = _record(
    gains=TERMS + 1,  # beyond USUAL_GAINS; the last is the dry-weather level
    covariance=(TERMS + 1, TERMS + 1),
    terms=TERMS + 1,
    leverage=TERMS + 1,
    flow=(),  # from rain and melt
    residual=(),
    residuals=len(MEAN_TIMES),
    experience=(),  # mm of rain whose effect was seen
)
SEWER = np.dtype([("flow", FLOW), ("patterns", PATTERNS), ("weather", WEATHER), ("runoff", RUNOFF)])
GAUGE = _record(chain=STAGES, error=(), weight=())
UPSTREAM = _record(
    seen=(),
    age=(),
    lags=UPSTREAM_LAGS + 1,
    means=3,  # over 2 hours, 2 days and a month
    spread=(),
    variance=(),  # of its changes
    persistence=(),  # their covariance from step to step
    inflow_variance=(),
    covariances=UPSTREAM_LAGS,  # of the inflow's change with its own, so many steps before
)
