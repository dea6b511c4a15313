"""Forecast every basin's runoff together.

Runoff is a daily pattern plus a unit hydrograph on each gauge. A path adds what that forecast
missed, at all basins and leads at once, on one past occasion with rain like the present. So the
paths hold the rain that may yet fall, and are as correlated as the basins really are.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.optimize import nnls

from forecasting.arrays import Floats, Ints, Json, ladder
from forecasting.control.balance import water_balance
from forecasting.errors import TrainingError
from forecasting.models.packing import pack, unpack
from forecasting.models.rain_input import M3_PER_HECTARE_MM
from forecasting.models.reservoirs import harmonic_terms
from forecasting.models.rows import thinned
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.record import InputRecord
from forecasting.observations.steps import ObservedSteps
from forecasting.site import DAY, HOUR, MINUTE, Network, Site

MEMORY = 8 * HOUR
"""How long rain goes on making runoff."""
PATHS = 20
_PERIODS, _LAG_GROUPS = 9, 12
_NEIGHBOURS = 100
_MOST_RAINY_CASES, _MOST_CALM_CASES, _MOST_ROWS = 2000, 500, 10_000
_SATURATED_MM_H = 3.0
"""Overflows further up may cap what reaches a basin, so rain also enters clipped at this rate."""
_ARRAYS = ("hydrographs", "pattern", "carry", "weather", "misses")
_SPELLS = (10 * MINUTE, 30 * MINUTE, 2 * HOUR, MEMORY)


def period_edges(site: Site) -> Ints:
    """Steps ahead at which the plan's periods begin and end. They lengthen with the lead."""
    return np.append(0, ladder(site.leads, _PERIODS))


def layout_of(network: Network) -> Json:
    """What must stay the same for a fit to hold."""
    return {"names": [basin.name for basin in network.basins], "receivers": network.receivers}


class Conditions(NamedTuple):
    """For each issue time, over the steps of MEMORY and then those ahead."""

    rain: Floats
    """(issues, steps, gauges): mm/h, which is 0 ahead unless it is forecast."""
    local: Ints
    runoff: Floats
    """(issues, steps of MEMORY, nodes): NaN where unknown."""

    @classmethod
    def of(cls, steps: ObservedSteps, outlook: Outlook, runoff: Floats, site: Site) -> Self:
        coming = np.nan_to_num(outlook.rain).clip(0) * (HOUR / site.step)
        at_each_gauge = np.repeat(coming[..., None], len(site.gauges), axis=2)
        rain = np.concatenate([_fallen(steps, site), at_each_gauge], axis=1)
        return cls(rain, np.hstack([steps.local, outlook.local]), runoff)


@dataclass(frozen=True)
class RunoffModel:
    """Nodes are the basins, and then the plant. Flows are in m3/h."""

    site: Site
    layout: Json
    """Of the network that it was fitted to."""
    hydrographs: Floats
    """(plain and clipped gauges, lags, nodes), for each mm/h; the oldest lag is first."""
    pattern: Floats
    """(the mean and the harmonics, nodes)"""
    carry: Floats
    """(nodes, periods, 2): the weights of the last step's error and of the last hour's."""
    weather: Floats
    """(cases, signs of rain)"""
    misses: Floats
    """(cases, nodes, periods)"""

    @classmethod
    def fit(cls, record: InputRecord, history: TrainingHistory, network: Network) -> Self:
        site, steps, lags = history.site, history.steps, history.site.steps_in(MEMORY)
        balance = water_balance(record, site, network, int(history.times[-1]), len(history))
        measured = balance.exact_runoff
        days = np.isfinite(measured).sum(axis=0) * site.step / DAY
        if days.min() < 1 or len(history) <= 2 * lags + site.leads:
            names = [*(f"basin '{basin.name}'" for basin in network.basins), "the plant"]
            raise TrainingError(
                f"the runoff of {names[days.argmin()]} is known for {days.min():.1f} days, and a "
                "day is needed: it takes good levels and outflows, there and just above"
            )
        rain, is_rainy = _fallen(steps, site), steps.dry_spell[0] <= MEMORY
        blank = np.empty(0)
        response = _fit_response(rain, steps.local, measured, is_rainy, lags)
        model = cls(site, layout_of(network), *response, blank, blank, blank)

        simulated = np.full(measured.shape, np.nan)
        simulated[lags - 1 :] = model._simulated(rain, steps.local)[0]
        truth = np.where(np.isnan(measured), np.fmax(simulated, balance.runoff), measured)
        usable = np.arange(lags, len(history) - site.leads)
        is_fresh = steps.dry_spell[0, usable] <= 2 * HOUR
        cases = np.union1d(
            thinned(usable[is_fresh], _MOST_RAINY_CASES),
            thinned(usable[~is_fresh], _MOST_CALM_CASES),
        )
        past = cases[:, None] + np.arange(1 - lags, 1)
        known = Conditions.of(steps[0, past], history.outlook[cases], measured[past], site)
        ahead, errors = model._uncorrected(known)
        misses = _by_period(truth[cases[:, None] + np.arange(1, site.leads + 1)], site) - ahead
        carry = (np.linalg.pinv(errors.swapaxes(0, 1), 1e-6) @ misses.swapaxes(0, 1)).clip(0, 1)
        carry /= np.maximum(carry.sum(axis=1, keepdims=True), 1)
        misses -= np.einsum("ink,nkp->inp", errors, carry)
        return replace(
            model,
            carry=carry.swapaxes(1, 2),
            weather=model._weather(known),
            misses=misses.astype(np.float32),
        )

    def to_json(self) -> Json:
        return {"layout": self.layout} | {name: pack(getattr(self, name)) for name in _ARRAYS}

    @classmethod
    def from_json(cls, stored: Json, site: Site) -> Self:
        return cls(site, stored["layout"], *(unpack(stored[name]) for name in _ARRAYS))

    def describe(self) -> list[Json]:
        plain, clipped = np.split(self.hydrographs, 2)
        per_mm_h = (plain + clipped).sum(axis=(0, 1))
        return [
            {
                "basin": name,
                "dry_flow_m3h": round(float(dry), 1),
                "effective_area_ha": round(float(area) / M3_PER_HECTARE_MM, 2),
            }
            for name, dry, area in zip(
                [*self.layout["names"], "plant"], self.pattern[0], per_mm_h, strict=True
            )
        ]

    def paths(self, now: Conditions) -> Floats:
        """(PATHS, nodes, periods) from one issue time, from the driest path to the wettest."""
        ahead, errors = self._uncorrected(now)
        centre = ahead[0] + np.einsum("nk,npk->np", errors[0], self.carry)
        distances = ((self.weather - self._weather(now)) ** 2).sum(axis=1)
        # Dry spells tie. Ordering them by a shuffle spreads the choice over the whole history.
        shuffle = np.random.default_rng(0).random(len(distances))
        misses = self.misses[np.lexsort([shuffle, distances])[:_NEIGHBOURS]]
        by_volume = (misses.sum(axis=1) @ np.diff(period_edges(self.site))).argsort()
        chosen = by_volume[((np.arange(PATHS) + 0.5) * len(misses) / PATHS).astype(int)]
        return np.maximum(centre + misses[chosen], 0)

    def _simulated(self, rain: Floats, local: Ints) -> Floats:
        """(issues, steps, nodes), from the first step that has all its lags."""
        inputs, lags = _with_clipped(rain), self.hydrographs.shape[1]
        count = rain.shape[1] - lags + 1
        wet = sum(inputs[:, lag : lag + count] @ self.hydrographs[:, lag] for lag in range(lags))
        return np.asarray(wet + _daily_terms(local[:, lags - 1 :]) @ self.pattern)

    def _uncorrected(self, now: Conditions) -> tuple[Floats, Floats]:
        """The runoff in each period; and the errors of the last step and of the last hour."""
        hour = min(self.site.steps_in(HOUR), now.runoff.shape[1])
        earlier = [(0, 0), (hour - 1, 0)]
        flow = self._simulated(np.pad(now.rain, [*earlier, (0, 0)]), np.pad(now.local, earlier))
        errors = np.nan_to_num(now.runoff[:, -hour:] - flow[:, :hour])
        return _by_period(flow[:, hour:], self.site), np.dstack(
            [errors[:, -1], errors.mean(axis=1)]
        )

    def _weather(self, now: Conditions) -> Floats:
        site, lags = self.site, self.hydrographs.shape[1]
        rain = now.rain.sum(axis=2) / max(1, now.rain.shape[2])
        spells = [rain[:, lags - site.steps_in(spell) : lags] for spell in _SPELLS]
        spells += [rain[:, lags : lags + site.steps_in(HOUR)], rain[:, lags:]]
        return np.sqrt(np.column_stack([spell.mean(axis=1) for spell in spells]))


def _fallen(steps: ObservedSteps, site: Site) -> Floats:
    """mm/h at each gauge. The mean of the others stands in for one that is missing."""
    depths = np.where(np.isnan(steps.gauges), steps.rain[..., None], steps.gauges)
    return depths.clip(0) * (HOUR / site.step)


def _with_clipped(rain: Floats) -> Floats:
    return np.dstack([rain, np.minimum(rain, _SATURATED_MM_H)])


def _daily_terms(local: Ints) -> Floats:
    return np.dstack([np.ones(local.shape), *harmonic_terms(local)])


def _by_period(flow: Floats, site: Site) -> Floats:
    """From (issues, leads, nodes), the means as (issues, nodes, periods)."""
    edges = period_edges(site)
    return np.asarray(np.add.reduceat(flow, edges[:-1], axis=1).swapaxes(1, 2) / np.diff(edges))


def _fit_response(
    rain: Floats, local: Ints, runoff: Floats, is_rainy: Floats, lags: int
) -> tuple[Floats, Floats]:
    """The hydrographs, which are never negative and have one ordinate for each group of lags;
    and the daily patterns."""
    edges = ladder(lags + 1, _LAG_GROUPS + 1) - 1
    groups = np.eye(len(edges) - 1)[edges.searchsorted(np.arange(lags), "right") - 1][::-1]
    usable = np.arange(lags - 1, len(runoff))
    rows = np.concatenate([thinned(usable[is_rainy[usable] == own], _MOST_ROWS) for own in (0, 1)])
    windows = sliding_window_view(_with_clipped(rain)[0], lags, axis=0)[rows - lags + 1]
    wet, daily = (windows @ groups).reshape(len(rows), -1), _daily_terms(local[:, rows])[0]
    design = np.hstack([wet, daily, -daily])
    weights = np.empty((design.shape[1], runoff.shape[1]))
    for node, target in enumerate(runoff[rows].T):
        known = np.isfinite(target)
        # A light ridge shares the weight between gauges that say the same.
        ridge = (
            0.03 * np.linalg.norm(design[known], axis=0) * (np.arange(len(weights)) < wet.shape[1])
        )
        reduced = np.asarray(np.linalg.qr(np.column_stack([design, target])[known], mode="r"))
        system = np.vstack([reduced[:, :-1], np.diag(ridge)])
        goal = np.pad(reduced[:, -1], (0, len(ridge)))
        weights[:, node] = nnls(system, goal, maxiter=100 * len(ridge))[0]
    by_group, rising, falling = np.split(weights, [wet.shape[1], wet.shape[1] + daily.shape[1]])
    return groups @ by_group.reshape(-1, groups.shape[1], runoff.shape[1]), rising - falling
