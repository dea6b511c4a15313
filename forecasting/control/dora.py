"""The outflows that minimise expected overflow cost (Vezzaro and Grum 2014), as a linear programme.

Every path of runoff has its own volumes and spills. All paths share the first period's outflows,
which are the advice; later ones may differ, as later cycles will know more.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from forecasting.arrays import Floats, Ints
from forecasting.site import HOUR, Network, NetworkBasin

_CHORDS = np.array([0.0, 0.06, 0.36, 1.0])
"""The fillings between which a gravity outlet's curve is taken as straight."""
_DISCOUNT, _STORAGE_COST = 0.05, 0.02
"""Tie-breakers, as shares of a spill's cost: spill late, as it may not come to that, and empty the
basins as fast as the plant allows."""
_BRIM, _BRIM_COST_PER_HOUR = 0.93, 0.2
"""In a basin that others feed, water above this filling has a price. Were the basin kept at its
weir, every error would spill, and unseen."""
_SECONDS_TO_SOLVE = 10.0
_QUICKEST = {"presolve": False, "simplex_dual_edge_weight_strategy": "devex"}
_Term = tuple[Ints, Floats | float]
"""Variables by their numbers, and their weights."""


class SolveError(RuntimeError):
    """The solver found no plan."""


@dataclass(frozen=True)
class Problem:
    """Nodes are the basins, and then the plant. Flows are in m3/h."""

    network: Network
    edges: Floats
    """Hours ahead at which the periods begin and end."""
    stored: Floats
    """(basins,): m3"""
    runoff: Floats
    """(paths, nodes, periods)"""
    released: Floats
    """(basins,): the recent outflows, which are still on their way."""
    capacity: float

    def arrivals(self, basin: NetworkBasin) -> Floats:
        """(periods + 1, periods): for how many hours of each period the basin's outflow of before
        the issue time, and of each period, arrives."""
        sent = np.append(-np.inf, self.edges) + basin.travel_time / HOUR
        overlap = np.minimum(sent[1:, None], self.edges[1:]) - np.maximum(
            sent[:-1, None], self.edges[:-1]
        )
        return np.maximum(overlap, 0)


class Plan(NamedTuple):
    outflows: Floats
    """(basins, periods): m3/h, the mean over the paths."""
    spills: Floats
    """(paths, nodes): m3 over the horizon."""


def outflow_limit(basin: NetworkBasin, stored: Floats | float) -> Floats:
    """The most m3/h that it can release while it holds so many m3."""
    depth = np.interp(stored, basin.volumes, basin.levels) - basin.levels[0]
    share = np.sqrt(depth / (basin.levels[-1] - basin.levels[0])) if basin.gravity else 1.0
    return np.asarray(basin.max_outflow * share * np.ones_like(depth))


class _Inequalities:
    """Sums of weighted variables, each at most a limit. Arrays broadcast."""

    def __init__(self) -> None:
        self.entries: list[list[Floats]] = []
        self.limits: list[Floats] = []

    def add(self, limits: Floats, *terms: _Term) -> None:
        """A term may have one more axis than `limits`, which is summed."""
        rows = sum(map(len, self.limits)) + np.arange(limits.size).reshape(limits.shape)
        self.limits.append(limits.ravel())
        for variables, weights in terms:
            own = rows[..., None] if variables.ndim > rows.ndim else rows
            self.entries.append([a.ravel() for a in np.broadcast_arrays(own, variables, weights)])

    def system(self, variables: int) -> tuple[coo_array, Floats]:
        rows, columns, weights = map(np.concatenate, zip(*self.entries, strict=True))
        limits, used = np.concatenate(self.limits), weights != 0
        entries = weights[used], (rows[used].astype(int), columns[used].astype(int))
        return coo_array(entries, (len(limits), variables)), limits


def solve(problem: Problem) -> Plan:
    network, hours = problem.network, np.diff(problem.edges)
    (paths, nodes, periods), basins = problem.runoff.shape, network.basins
    variables = np.arange(4 * problem.runoff.size).reshape(4, paths, nodes, periods)
    outflow, stored, spill, brim = variables
    outflow[..., 0] = outflow[0, :, 0]
    highest, costs = np.full(variables.size, np.inf), np.zeros(variables.size)
    highest[outflow] = np.array([*(b.max_outflow for b in basins), problem.capacity])[:, None]
    highest[stored] = np.array([*(basin.volume for basin in basins), 0])[:, None]
    unit_costs = np.array([*(basin.unit_cost for basin in basins), network.unit_cost])
    costs[spill] = unit_costs[:, None] * (1 - _DISCOUNT * problem.edges[:-1] / problem.edges[-1])
    costs[stored] = _STORAGE_COST * unit_costs.min() * hours / hours.sum()
    costs[stored[..., -1]] += _STORAGE_COST * unit_costs.min()
    # Over a long horizon the brim must not come to cost more than a spill.
    costs[brim] = _BRIM_COST_PER_HOUR * unit_costs.min() * hours / max(1, hours.sum() / 3)

    rules, is_first = _Inequalities(), np.arange(periods) == 0
    before = np.roll(stored, 1, axis=2)
    fed = sorted(set(network.receivers) - {len(basins)})
    rules.add(_BRIM * highest[stored[:, fed]], (stored[:, fed], 1.0), (brim[:, fed], -1.0))
    for node, start in enumerate([*problem.stored, 0.0]):
        # An inequality, since a basin that is asked for more than it has simply runs dry.
        gained = problem.runoff[:, node] * hours + start * is_first
        terms: list[_Term] = [
            (outflow[:, node], -hours),
            (spill[:, node], -1.0),
            (stored[:, node], -1.0),
        ]
        terms.append((before[:, node], 1.0 * ~is_first))
        for above in np.flatnonzero(np.equal(network.receivers, node)):
            arrivals = problem.arrivals(basins[above])
            gained = gained + problem.released[above] * arrivals[0]
            terms.append((outflow[:, above, None], arrivals[1:].T))
        rules.add(-gained, *terms)
    for node, basin in enumerate(basins):
        if not basin.gravity:
            continue
        knots = _CHORDS * basin.volume
        limits = outflow_limit(basin, knots)
        for knot, limit, slope in zip(
            knots, limits, np.diff(limits) / np.diff(knots), strict=False
        ):
            at_empty = limit - slope * knot + slope / 2 * problem.stored[node] * is_first
            rules.add(
                np.tile(at_empty, (paths, 1)),
                (outflow[:, node], 1.0),
                (stored[:, node], -slope / 2),
                (before[:, node], -slope / 2 * ~is_first),
            )
    result = linprog(
        costs / paths,
        *rules.system(len(costs)),
        bounds=np.column_stack([np.zeros_like(highest), highest]),
        options={"time_limit": _SECONDS_TO_SOLVE} | _QUICKEST,
    )
    if not result.success:
        raise SolveError(result.message)
    return Plan(result.x[outflow].mean(axis=0)[:-1].clip(0), result.x[spill].sum(axis=2))
