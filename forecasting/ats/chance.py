"""The chance that ATS is needed, and the levels of it at which the advice changes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, logit

from forecasting.arrays import Floats
from forecasting.site import MINUTE, AtsRules, Site

LOOKS_BEYOND_ACTIVATION = 20 * MINUTE
SMALLEST_SHARE = 0.002


@dataclass(frozen=True)
class AlertLevels:
    raise_probability: float = 0.5
    release_probability: float = 0.2
    release_after: int = 30 * MINUTE
    """How long the chance must stay below the release level."""
    intercept: float = 0.0
    slope: float = 1.0
    """With `intercept`, corrects the log odds that the paths give (Platt 1999)."""
    surge_probability: float = 0.8
    """The least chance that raises the alert once flow is already above the threshold."""
    by_rule: bool = False
    """Forecasts did no better than the threshold rule, so only measured flow raises the alert."""

    def overridden_by(self, rules: AtsRules) -> Self:
        raise_at = rules.raise_probability or self.raise_probability
        release_at = min(rules.release_probability or self.release_probability, raise_at)
        by_rule = self.by_rule and not rules.raise_probability
        return replace(
            self, raise_probability=raise_at, release_probability=release_at, by_rule=by_rule
        )

    def calibrated(self, share: Floats) -> Floats:
        """The chance of an event, from the share of paths that have one."""
        chance = expit(self.intercept + self.slope * log_odds(share))
        return np.where((share > 0) & (share < 1), chance, share)


def log_odds(share: Floats) -> Floats:
    return np.asarray(logit(np.clip(share, SMALLEST_SHARE, 1 - SMALLEST_SHARE)))


def onset_leads(site: Site) -> int:
    """How many leads `onset_chance` reads."""
    reach = site.steps_in(site.ats.activation + LOOKS_BEYOND_ACTIVATION)
    return min(reach + site.steps_in(site.ats.sustain) - 1, site.leads)


def onset_chance(paths: Floats, site: Site) -> Floats:
    """The share of paths in which a sustained exceedance begins within the time ATS needs."""
    sustain = min(site.steps_in(site.ats.sustain), site.leads)
    starts = onset_leads(site) - sustain + 1
    above = paths[:, : onset_leads(site)] > site.ats.threshold
    held = np.logical_and.reduce([above[:, k : k + starts] for k in range(sustain)])
    return np.asarray(held.any(axis=1).mean(axis=1))
