"""The ATS decision: when to raise the alert, and when to advise release."""

from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.site import MINUTE, Site

_RELEASE_AFTER = 30 * MINUTE


@dataclass(frozen=True)
class AlertLevels:
    raise_probability: float = 0.5
    release_probability: float = 0.2


@dataclass(frozen=True)
class AlertState:
    active: bool = False
    calm_since: int | None = None


def onset_chance(paths: Floats, site: Site) -> Floats:
    """The share of paths in which a sustained exceedance begins within the time ATS needs."""
    sustain = min(site.steps_in(site.ats.sustain), site.leads)
    starts = min(site.steps_in(site.ats.activation + 15 * MINUTE), site.leads - sustain + 1)
    above = paths[:, : starts + sustain - 1] > site.ats.threshold
    held = np.logical_and.reduce([above[:, k : k + starts] for k in range(sustain)])
    return np.asarray(held.any(axis=1).mean(axis=1))


def decide(
    state: AlertState,
    levels: AlertLevels,
    times: Ints,
    chance: Floats,
    exceeding: Bools,
    trusted: Bools,
) -> tuple[Bools, AlertState]:
    """Whether the alert is active at each time. Without trusted data it stays as it was."""
    active, calm_since = state.active, state.calm_since
    result = np.empty(len(times), dtype=bool)
    for i, now in enumerate(times.tolist()):
        if not trusted[i]:
            calm_since = None
        elif exceeding[i] or chance[i] >= levels.raise_probability:
            active, calm_since = True, None
        elif active and chance[i] < levels.release_probability:
            calm_since = now if calm_since is None else calm_since
            if now - calm_since >= _RELEASE_AFTER:
                active, calm_since = False, None
        else:
            calm_since = None
        result[i] = active
    return result, AlertState(active, calm_since)
