"""Learn from each forecast once its outcome is known: how wide to draw bands, and the skill.

Each edge of the 90% band has its own stretch, by weather and lead. A measurement beyond the edge
widens it and one inside narrows it, in the ratio that balances at a set share beyond: adaptive
conformal inference (after Gibbs and Candès 2021), applied to the band's width.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from forecasting.arrays import Bools, Floats, Ints, ladder, scalar_kernel
from forecasting.issued import MEDIAN
from forecasting.models.base import Forecast
from forecasting.scores.verification import index_leads
from forecasting.site import DAY, HOUR, Site

SKILL_MEMORY = 5 * DAY
_SKILL_KNOWN_AFTER = DAY
_RATE_PER_HOUR = 0.08
"""Beyond an hour ahead it is divided by the lead, as one surprise then spoils many forecasts."""
_NARROWEST, _WIDEST = np.log(0.4), np.log(4.0)
_BEYOND, _FEWER_BELOW, _FEWER_ABOVE, _FAR_AHEAD = 0.05, 0.01, 0.02, 3 * HOUR
"""Far ahead the misses gather in storms that no forecast saw coming, so fewer are allowed."""
_LOW, _HIGH, _MEAN = range(3)
_TIME, _WET, _OUTAGE, _FLOW = range(4)
_ERROR, _PERSISTENCE_ERROR, _VERIFIED = range(3)


@lru_cache
def tracked_leads(site: Site) -> Ints:
    """The columns that are verified. The stretch of those between them is interpolated."""
    return np.union1d(ladder(site.leads, 5) - 1, index_leads(site))


@dataclass(frozen=True)
class Conditions:
    """What was known at each issue time, besides the forecast."""

    times: Ints
    wet: Bools
    outage: Bools
    """An input was silent. Bands are then never narrowed, and their outcomes teach nothing."""
    by_model: Bools


@dataclass(frozen=True)
class Calibration:
    stretch: Floats
    """(dry and wet, tracked leads, lower and upper): the log of the factor on each half band."""
    issues: Floats
    """A ring with a row for each recent issue: its time, weather, outage and measured flow."""
    waiting: Floats
    """The same ring, by tracked lead: the band's edges as published, and the mean."""
    skill: Floats
    """Fading sums of the squared errors of the model and of persistence; the time verified."""

    @classmethod
    def for_site(cls, site: Site, held: Self | None = None) -> Self:
        """`held` if it fits the site's step and horizon, and otherwise a blank one."""
        ring, leads = site.leads + site.open_steps + 1, len(tracked_leads(site))
        if held is not None and held.waiting.shape[:2] == (ring, leads):
            return held
        blank = np.full((ring, 4), np.nan), np.full((ring, leads, 3), np.nan)
        return cls(np.zeros((2, leads, 2)), *blank, np.zeros(3))

    def for_new_model(self) -> Self:
        """A refitted model errs much as the last one did, but must earn its own skill."""
        return replace(self, issues=np.full_like(self.issues, np.nan), skill=np.zeros(3))

    def live_skill(self) -> float | None:
        error, reference, verified = self.skill.tolist()
        return 1 - error / reference if verified >= _SKILL_KNOWN_AFTER and reference > 0 else None

    def factors(self, now: Conditions) -> Floats:
        """(issues, tracked leads, lower and upper), with nothing learnt."""
        stretch = self.stretch[now.wet.astype(int)]
        return np.exp(np.where(now.outage[:, None, None], np.maximum(stretch, 0), stretch))

    def verify(
        self, forecast: Forecast, now: Conditions, settled_flow: Floats, site: Site, adapt: bool
    ) -> tuple[Floats, Self]:
        """At each issue time, learn from the step that has just settled, then enter the forecast.

        Returns each issue's factors, and the calibration after the last.
        """
        leads = tracked_leads(site)
        edges = forecast.quantiles[:, leads][:, :, [0, -1, MEDIAN]]
        entries = np.concatenate([edges, forecast.mean[:, leads, None]], axis=2)
        entries[~now.by_model] = np.nan
        after = type(self)(
            *(a.copy() for a in (self.stretch, self.issues, self.waiting, self.skill))
        )
        factors = np.empty((len(entries), len(leads), 2))
        _verify(
            (after.stretch, after.issues, after.waiting, after.skill),
            np.column_stack([now.times, now.wet, now.outage, settled_flow]),
            np.ascontiguousarray(entries),
            leads + 1,
            np.isin(leads, index_leads(site)),
            site.step,
            site.open_steps,
            adapt * _RATE_PER_HOUR * site.step / HOUR,
            factors,
        )
        return factors, after


@scalar_kernel
def _verify(
    held: tuple[Floats, Floats, Floats, Floats],
    conditions: Floats,
    entries: Floats,
    leads: Ints,
    in_index: Bools,
    step: int,
    open_steps: int,
    rate: float,
    factors: Floats,
) -> None:
    stretch, issues, waiting, skill = held
    ring = len(issues)
    for i in range(len(entries)):
        now, flow = int(conditions[i, _TIME]) // step, conditions[i, _FLOW]
        settled, counted = now - open_steps, False
        issues[settled % ring, _FLOW] = flow
        for k in range(len(leads)):
            slot = (settled - leads[k]) % ring
            then, mean = issues[slot], waiting[slot, k, _MEAN]
            if then[_TIME] != (settled - leads[k]) * step or math.isnan(flow + mean):
                continue
            if not then[_OUTAGE]:
                edges = stretch[int(then[_WET]), k]
                far = min(1.0, leads[k] * step / _FAR_AHEAD)
                gain = rate / max(1.0, leads[k] * step / HOUR)
                edges[0] += gain * ((flow < waiting[slot, k, _LOW]) - _BEYOND + far * _FEWER_BELOW)
                edges[1] += gain * ((flow > waiting[slot, k, _HIGH]) - _BEYOND + far * _FEWER_ABOVE)
                for side in range(2):
                    edges[side] = min(max(edges[side], _NARROWEST), _WIDEST)
            if in_index[k] and not math.isnan(then[_FLOW]):
                skill[_ERROR] += (flow - mean) ** 2
                skill[_PERSISTENCE_ERROR] += (flow - then[_FLOW]) ** 2
                counted = True
        if counted:
            skill[_ERROR] *= 1 - step / SKILL_MEMORY
            skill[_PERSISTENCE_ERROR] *= 1 - step / SKILL_MEMORY
            skill[_VERIFIED] += step

        slot = now % ring
        for field in range(_FLOW):
            issues[slot, field] = conditions[i, field]
        issues[slot, _FLOW] = np.nan
        for k in range(len(leads)):
            median = entries[i, k, 2]
            for side in range(2):
                log = stretch[int(conditions[i, _WET]), k, side]
                factors[i, k, side] = math.exp(max(log, 0.0) if conditions[i, _OUTAGE] else log)
                waiting[slot, k, side] = median + factors[i, k, side] * (
                    entries[i, k, side] - median
                )
            waiting[slot, k, _MEAN] = entries[i, k, 3]


def stretched(forecast: Forecast, factors: Floats, site: Site) -> Forecast:
    """Quantiles and paths alike, moved away from the median or towards it."""
    leads = tracked_leads(site)
    spread = np.array([np.interp(np.arange(site.leads), leads, one) for one in np.eye(len(leads))])
    by_lead = (factors[:, :, None] * spread[:, :, None]).sum(axis=1)
    median = np.ascontiguousarray(forecast.quantiles[:, :, MEDIAN])
    quantiles, paths = forecast.quantiles.copy(), forecast.paths.copy()
    for values in (quantiles, paths):
        _stretch(values, median, by_lead)
    return Forecast(forecast.mean, quantiles, paths)


@scalar_kernel
def _stretch(values: Floats, median: Floats, factors: Floats) -> None:
    for i in range(values.shape[0]):
        for lead in range(values.shape[1]):
            centre, lower, upper = median[i, lead], factors[i, lead, 0], factors[i, lead, 1]
            for n in range(values.shape[2]):
                offset = values[i, lead, n] - centre
                values[i, lead, n] = max(centre + offset * (upper if offset > 0 else lower), 0.0)
