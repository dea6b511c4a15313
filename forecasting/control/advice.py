"""One cycle's outflow advice for a network of basins."""

import logging
import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from forecasting.arrays import Floats, Ints, Json
from forecasting.control.balance import Balance, water_balance
from forecasting.control.dora import Problem, SolveError, solve
from forecasting.control.equal_filling import equal_filling
from forecasting.control.runoff import MEMORY, Conditions, RunoffModel, period_edges
from forecasting.models.gaps import carried_forward
from forecasting.observations.outlook import look_ahead
from forecasting.observations.record import InputRecord
from forecasting.observations.steps import lookback, observe
from forecasting.site import HOUR, MINUTE, FutureRain, Network, Site

_EQUAL_WITHIN = 10 * MINUTE
_LEAST_SPILL = 0.001
"""As a share of the smallest volume. Less is the solver's rounding."""

logger = logging.getLogger(__name__)


class Fallback(IntEnum):
    """Why the advice is equal filling. The numbers are stored."""

    NONE = 0
    LEVEL_STALE = 1
    NO_MODEL = 2
    SOLVE_FAILED = 3
    RAIN_MISSING = 4


@dataclass(frozen=True)
class OutflowAdvice:
    fallback: Fallback
    under_ats: bool
    balance: Balance
    ends: Ints
    """Seconds from the issue time to the end of each period."""
    outflows: Floats
    """(basins, periods): m3/h. The first period's are the advice, and the rest a plan."""
    overflow_probability: Floats | None = None
    """(basins and the plant,): within the horizon. A fallback has none."""
    overflow_volume: Floats | None = None

    def to_json(self, network: Network) -> Json:
        """What is unknown is None."""

        def numbers(values: Floats | None, decimals: int = 1) -> list[float | None]:
            if values is None:
                return [None] * (len(network.basins) + 1)
            return [v if math.isfinite(v) else None for v in values.round(decimals).tolist()]

        chances, spills = numbers(self.overflow_probability, 2), numbers(self.overflow_volume)
        stored, measured = numbers(self.balance.stored), numbers(self.balance.outflows[-1])
        return {
            "fallback": int(self.fallback),
            "under_ats": self.under_ats,
            "fresh_until": max(self.balance.fresh_until, 0),
            "ends": self.ends.tolist(),
            "plant": {"overflow_probability": chances[-1], "overflow_volume": spills[-1]},
            "basins": {
                basin.name: {
                    "stored": stored[node],
                    "measured_outflow": measured[node],
                    "plan": numbers(self.outflows[node]),
                    "overflow_probability": chances[node],
                    "overflow_volume": spills[node],
                }
                for node, basin in enumerate(network.basins)
            },
        }


def lookback_of(site: Site, network: Network) -> int:
    """How far before the issue time the record must reach."""
    travel = max(basin.travel_time for basin in network.basins)
    return lookback(site, site.steps_in(MEMORY + travel) + 2)


def advise(
    record: InputRecord,
    site: Site,
    network: Network,
    model: RunoffModel | None,
    now: int,
    under_ats: bool = False,
    future_rain: FutureRain = "none",
) -> OutflowAdvice:
    """From what had arrived by `now`."""
    balance = water_balance(record, site, network, now, site.steps_in(MEMORY))
    capacity = network.ats_capacity if under_ats else network.capacity

    def fall_back(why: Fallback) -> OutflowAdvice:
        outflows = _equalising(balance, site, network, capacity)
        return OutflowAdvice(why, under_ats, balance, np.array([site.step]), outflows[:, None])

    if np.isnan(balance.stored).any():
        return fall_back(Fallback.LEVEL_STALE)
    if model is None:
        return fall_back(Fallback.NO_MODEL)
    steps, _ = observe(record, model.site, np.array([now]), len(balance.runoff))
    if site.gauges and steps.rain_missing[0, -site.steps_in(site.rain_silent_after) - 1 :].all():
        return fall_back(Fallback.RAIN_MISSING)
    outlook = look_ahead(record, model.site, np.array([now]), future_rain)
    paths = model.paths(Conditions.of(steps, outlook, balance.exact_runoff[None], model.site))
    edges, released = period_edges(site) * site.step, _latest(balance.outflows)
    try:
        plan = solve(Problem(network, edges / HOUR, balance.stored, paths, released, capacity))
    except SolveError as error:
        logger.warning("%s: no outflows could be planned: %s", site.name, error)
        return fall_back(Fallback.SOLVE_FAILED)
    least = _LEAST_SPILL * min(basin.volume for basin in network.basins)
    chances, volumes = (plan.spills > least).mean(axis=0), plan.spills.mean(axis=0)
    return OutflowAdvice(
        Fallback.NONE, under_ats, balance, edges[1:], plan.outflows, chances, volumes
    )


def _latest(flows: Floats) -> Floats:
    """The newest known value of each column, or 0."""
    return carried_forward(flows.T, np.zeros(flows.shape[1]))[:, -1].clip(0)


def _equalising(balance: Balance, site: Site, network: Network, capacity: float) -> Floats:
    """A basin whose level is unknown is taken to be as full as the others."""
    volumes = np.array([basin.volume for basin in network.basins])
    known = np.isfinite(balance.stored)
    filling = balance.stored[known].sum() / volumes[known].sum() if known.any() else 0.5
    stored = np.where(known, balance.stored, filling * volumes)
    hours = max(_EQUAL_WITHIN, site.step) / HOUR
    return equal_filling(network, stored, _latest(balance.runoff), capacity, hours)
