"""The linear programme against answers worked out on paper, and the fallback's rule."""

from dataclasses import replace

import numpy as np
import pytest

from forecasting.control.dora import Problem, outflow_limit, solve
from forecasting.control.equal_filling import equal_filling
from forecasting.site import HOUR, Network, NetworkBasin, Sensor

SENSOR = Sensor("any", "level", "level")


def basin(name, to=None, volume=1000.0, max_outflow=1000.0, **rest):
    return NetworkBasin(name, to, SENSOR, SENSOR, (0.0, 4.0), (0.0, volume), max_outflow, **rest)


def plan(basins, stored, runoff, capacity, released=0.0):
    """Periods of an hour. `runoff` is (paths, basins, periods); the plant has none of its own."""
    runoff = np.pad(np.array(runoff, dtype=float), [(0, 0), (0, 1), (0, 0)])
    network = Network(tuple(basins), capacity, capacity, unit_cost=10.0)
    edges, released = np.arange(runoff.shape[2] + 1.0), np.full(len(basins), released)
    return solve(Problem(network, edges, np.array(stored, dtype=float), runoff, released, capacity))


def test_two_basins_share_the_plant_as_worked_out_on_paper():
    """Both are full, and the plant takes 600. A gets 500 for sure, at a cost of 1. B gets 200, 400,
    600 or 800, at a cost of 3. Each m3 for B saves 3 times the chance that B gets more than that:
    2.25 to 400, 1.5 to 600. Both beat A's 1, so B gets all 600: A spills 500, and B 200 in one
    case. At a cost of 1.5 the savings are 1.125 and 0.75, so B gets 400 and A the other 200."""
    runoff = [[[500], [flow]] for flow in (200, 400, 600, 800)]
    dear = plan([basin("A"), basin("B", unit_cost=3.0)], [1000, 1000], runoff, 600)
    cheaper = plan([basin("A"), basin("B", unit_cost=1.5)], [1000, 1000], runoff, 600)

    np.testing.assert_allclose(dear.outflows[:, 0], [0, 600], atol=1e-6)
    np.testing.assert_allclose(dear.spills.mean(axis=0), [500, 50, 0], atol=1e-6)
    np.testing.assert_allclose(cheaper.outflows[:, 0], [200, 400], atol=1e-6)
    np.testing.assert_allclose(cheaper.spills.mean(axis=0), [300, 150, 0], atol=1e-6)


def test_two_basins_in_a_row_hold_back_for_a_storm_below_and_release_after_it():
    """The lower is full, passes 300 an hour and gets 300, 500, 0, 0. Water from above takes an
    hour, so what left in the first would meet the 500 and spill."""
    basins = [basin("upper", "lower", travel_time=HOUR), basin("lower", max_outflow=300.0)]
    result = plan(basins, [900, 1000], [[[0, 0, 0, 0], [300, 500, 0, 0]]], 300)

    assert result.outflows[0, 0] == pytest.approx(0, abs=1e-6)
    assert result.outflows[0, 1:].sum() > 0
    np.testing.assert_allclose(result.outflows[1], 300)
    np.testing.assert_allclose(result.spills[0], [0, 200, 0], atol=1e-6)


def test_with_nothing_threatening_the_basins_empty_as_fast_as_the_plant_allows():
    result = plan([basin("A"), basin("B")], [900, 700], np.zeros((3, 2, 2)), 600)

    np.testing.assert_allclose(result.outflows.sum(axis=0), 600)
    assert not result.spills.any()


def test_what_is_already_on_its_way_counts_for_as_long_as_it_travels():
    basins = [basin("upper", "lower", travel_time=HOUR // 2), basin("lower", max_outflow=100.0)]
    result = plan(basins, [0, 1000], np.zeros((1, 2, 1)), 100, released=800)

    assert result.spills[0, 1] == pytest.approx(800 / 2 - 100)


def test_a_gravity_outlet_drains_by_torricellis_law():
    """With 1000 m3/h when full, the root of the filling falls by a half in an hour."""
    outlet = basin("A", gravity=True)
    network, edges = Network((outlet,), 5000, 5000), np.linspace(0, 1, 13)
    result = solve(Problem(network, edges, np.array([1000.0]), np.zeros((1, 2, 12)), [0], 5000))

    assert outflow_limit(outlet, 250.0) == pytest.approx(500)
    assert result.outflows.mean() == pytest.approx(1000 * (1 - 0.5**2), rel=0.03)


def random_tree(rng, count):
    names = [f"b{k}" for k in range(count)]
    basins = tuple(
        basin(
            name,
            rng.choice([None, *names[k + 1 :]]),
            rng.uniform(200, 5000),
            rng.uniform(100, 2000),
            gravity=bool(rng.integers(2)),
            travel_time=int(rng.integers(0, 3000)),
        )
        for k, name in enumerate(names)
    )
    network = Network(basins, rng.uniform(300, 3000), 0)
    return network, np.array([rng.choice([0, 1, rng.random()]) * b.volume for b in basins])


@pytest.mark.parametrize("seed", range(10))
def test_on_any_tree_both_rules_keep_to_the_gates_and_the_plants_capacity(seed):
    rng = np.random.default_rng(seed)
    network, stored = random_tree(rng, 1 + seed)
    network = replace(network, unit_cost=10.0)
    runoff = rng.gamma(0.5, 1000, (4, len(stored) + 1, 3))
    runoff[:, -1] = 0
    edges, capacity = np.array([0, 1, 2, 4.0]), network.capacity
    planned = solve(Problem(network, edges, stored, runoff, 0 * stored, capacity))
    equal = equal_filling(network, stored, runoff[0, :, 0], capacity, 0.5)

    for outflows in (planned.outflows[:, 0], equal):
        assert (outflows >= 0).all()
        assert (outflows <= np.array([b.max_outflow for b in network.basins]) + 1e-6).all()
    assert equal[[b.to is None for b in network.basins]].sum() <= capacity + 1e-6
    assert planned.spills[:, -1].max() < 1e-6


def test_equal_filling_brings_two_basins_level_while_the_plant_runs_full():
    network = Network((basin("A"), basin("B", volume=3000.0)), 800, 800)
    stored, runoff = np.array([700.0, 1200.0]), np.array([100.0, 100.0, 100.0])
    outflows = equal_filling(network, stored, runoff, 800, 1.0)

    np.testing.assert_allclose(outflows.sum(), 700)
    np.testing.assert_allclose((stored + runoff[:2] - outflows) / [1000, 3000], 0.35)
