"""The rows of a history that `auto` studies. Calm weather repeats itself, so a sample will do."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from forecasting.arrays import Floats, Ints
from forecasting.observations.history import TrainingHistory
from forecasting.site import HOUR

_MOST_EVENTFUL, _MOST_CALM = 20_000, 9_000
_AFTER_RAIN, _NEAR_THRESHOLD = 3 * HOUR, 0.8


class TellingRows(NamedTuple):
    rows: Ints
    stands_for: Floats
    """How many rows of the history each does."""
    whole_from: int
    """The row from which none is left out at which an alert is conceivable."""


def telling_rows(history: TrainingHistory) -> TellingRows:
    """All the latest rows at which an alert is conceivable, and some of the others."""
    site, span = history.site, history.site.steps_in(HOUR)
    lately = maximum_filter1d(np.nan_to_num(history.flow), span, origin=(span - 1) // 2)
    is_eventful = lately > _NEAR_THRESHOLD * site.ats.threshold
    is_eventful |= history.steps.dry_spell[0] <= _AFTER_RAIN
    whole_from = int(np.flatnonzero(is_eventful)[:-_MOST_EVENTFUL].max(initial=-1)) + 1
    is_eventful[:whole_from] = False
    share = min(1, _MOST_CALM / max(1, (~is_eventful).sum()))
    is_drawn = np.diff((share * np.arange(len(history) + 1)).astype(int)) > 0
    rows = np.flatnonzero(is_eventful | is_drawn)
    return TellingRows(rows, np.where(is_eventful[rows], 1, 1 / share), whole_from)
