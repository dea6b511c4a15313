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


class _Variables(NamedTuple):
    """The numbers of the programme's variables, each (paths, nodes, periods)."""

    outflow: Ints
    stored: Ints
    """At the period's end."""
    spill: Ints
    brim: Ints
    """What is stored above the brim."""

    @property
    def before(self) -> Ints:
        """What is stored at the period's start. The first period's is no variable: weigh it 0."""
        return np.roll(self.stored, 1, axis=2)


def solve(problem: Problem) -> Plan:
    """Raises SolveError if there is no plan."""
    if not np.isfinite(problem.runoff).all():
        raise SolveError("the runoff is not known")
    basins, count = problem.network.basins, 4 * problem.runoff.size
    x = _Variables(*np.arange(count).reshape(4, *problem.runoff.shape))
    x.outflow[..., 0] = x.outflow[0, :, 0]
    highest = np.full(count, np.inf)
    highest[x.outflow] = np.array([*(b.max_outflow for b in basins), problem.capacity])[:, None]
    highest[x.stored] = np.array([*(basin.volume for basin in basins), 0])[:, None]

    rules, fed = _Inequalities(), sorted(set(problem.network.receivers) - {len(basins)})
    rules.add(_BRIM * highest[x.stored[:, fed]], (x.stored[:, fed], 1.0), (x.brim[:, fed], -1.0))
    _add_water_balances(rules, problem, x)
    _add_gravity_outlets(rules, problem, x)
    result = linprog(
        _costs(problem, x) / len(problem.runoff),
        *rules.system(count),
        bounds=np.column_stack([np.zeros(count), highest]),
        options={"time_limit": _SECONDS_TO_SOLVE} | _QUICKEST,
    )
    if not result.success:
        raise SolveError(result.message)
    return Plan(result.x[x.outflow].mean(axis=0)[:-1].clip(0), result.x[x.spill].sum(axis=2))


def _costs(problem: Problem, x: _Variables) -> Floats:
    network, edges, hours = problem.network, problem.edges, np.diff(problem.edges)
    unit_costs = np.array([*(basin.unit_cost for basin in network.basins), network.unit_cost])
    costs, cheapest = np.zeros(len(x) * x.spill.size), unit_costs.min()
    costs[x.spill] = unit_costs[:, None] * (1 - _DISCOUNT * edges[:-1] / edges[-1])
    costs[x.stored] = _STORAGE_COST * cheapest * hours / hours.sum()
    costs[x.stored[..., -1]] += _STORAGE_COST * cheapest
    # Over a long horizon the brim must not come to cost more than a spill.
    costs[x.brim] = _BRIM_COST_PER_HOUR * cheapest * hours / max(1, hours.sum() / 3)
    return costs


def _add_water_balances(rules: _Inequalities, problem: Problem, x: _Variables) -> None:
    """Inequalities, since a basin that is asked for more than it has simply runs dry."""
    network, hours = problem.network, np.diff(problem.edges)
    is_first = np.arange(len(hours)) == 0
    for node, start in enumerate([*problem.stored, 0.0]):
        gained = problem.runoff[:, node] * hours + start * is_first
        terms: list[_Term] = [
            (x.outflow[:, node], -hours),
            (x.spill[:, node], -1.0),
            (x.stored[:, node], -1.0),
            (x.before[:, node], 1.0 * ~is_first),
        ]
        for above in np.flatnonzero(np.equal(network.receivers, node)):
            arrivals = problem.arrivals(network.basins[above])
            gained = gained + problem.released[above] * arrivals[0]
            terms.append((x.outflow[:, above, None], arrivals[1:].T))
        rules.add(-gained, *terms)


def _add_gravity_outlets(rules: _Inequalities, problem: Problem, x: _Variables) -> None:
    """Each outflow stays under every chord of its outlet's curve, at the period's mean volume."""
    is_first = np.arange(len(problem.edges) - 1) == 0
    for node, basin in enumerate(problem.network.basins):
        if not basin.gravity:
            continue
        knots = _CHORDS * basin.volume
        limits = outflow_limit(basin, knots)
        slopes = np.diff(limits) / np.diff(knots)
        for knot, limit, slope in zip(knots, limits, slopes, strict=False):
            at_empty = limit - slope * knot + slope / 2 * problem.stored[node] * is_first
            rules.add(
                np.tile(at_empty, (len(problem.runoff), 1)),
                (x.outflow[:, node], 1.0),
                (x.stored[:, node], -slope / 2),
                (x.before[:, node], -slope / 2 * ~is_first),
            )
