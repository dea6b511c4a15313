"""Runoff that is derived from levels, its forecast, and the advice built on both."""

import json
from dataclasses import replace

import numpy as np
import pytest

from forecasting.control import advice, runoff
from forecasting.control.advice import Fallback, advise
from forecasting.control.balance import water_balance
from forecasting.issuing.fitted_model import FittedModel
from forecasting.site import DAY, HOUR, MINUTE
from forecasting.training.trainer import Recipe, train
from tests.basins import DRY_FLOW, HECTARES, SITE, simulated, training
from tests.plants import START, STORM, TRAINED_UNTIL, edited

NETWORK, RECORD = SITE.network, simulated()[0]
NODES = [*(basin.name for basin in NETWORK.basins), "plant"]
IN_STORM = STORM + 40 * MINUTE


def truth(until, count):
    row = int(RECORD.series("rain").times.searchsorted(until, "right"))
    return np.column_stack([simulated()[1][name][row - count : row] for name in NODES])


def advised(source=RECORD, now=IN_STORM, **how):
    return advise(source, SITE, NETWORK, training().fitted.runoff, now, **how)


def test_the_balance_gives_the_true_runoff_and_knows_when_a_spill_hides_some():
    balance, true = (
        water_balance(RECORD, SITE, NETWORK, STORM + DAY, 1000),
        truth(STORM + DAY, 1000),
    )
    seen = ~balance.is_least

    np.testing.assert_allclose(balance.runoff[seen], true[seen], rtol=1e-6)
    assert (balance.runoff[~seen] <= true[~seen] + 1e-6).all()
    assert (balance.runoff[~seen] < true[~seen] / 2).any()


def test_between_two_readings_of_a_rising_level_the_runoff_does_not_sag():
    at_reading, later = (
        water_balance(RECORD, SITE, NETWORK, STORM + minutes * MINUTE, 3).runoff[-1, 1]
        for minutes in (60, 68)
    )
    assert later == pytest.approx(at_reading, rel=0.05)


def test_the_fit_recovers_each_area_and_dry_flow():
    for row in training().fitted.describe()["runoff"]:
        assert row["effective_area_ha"] == pytest.approx(HECTARES[row["basin"]], rel=0.1)
        assert row["dry_flow_m3h"] == pytest.approx(DRY_FLOW, rel=0.05)


def test_paths_move_together_between_basins_and_hold_what_follows(monkeypatch):
    seen, solve = [], advice.solve
    monkeypatch.setattr(advice, "solve", lambda problem: seen.append(problem) or solve(problem))
    advised(now=STORM + 80 * MINUTE)
    volumes = seen[0].runoff @ np.diff(seen[0].edges)
    true = truth(STORM + 80 * MINUTE + SITE.horizon, SITE.leads).sum(axis=0) / 6

    assert volumes.shape == (runoff.PATHS, 4)
    assert np.corrcoef(volumes.T).min() > 0.8
    assert (volumes.min(axis=0) < true).all()
    assert (true < volumes.max(axis=0)).all()


def test_a_storm_is_a_risk_that_ats_lessens_and_a_dry_day_is_none():
    storm, eased, dry = advised(), advised(under_ats=True), advised(now=STORM - 3 * HOUR)

    assert storm.overflow_probability.max() >= 0.5
    assert eased.overflow_volume.sum() < storm.overflow_volume.sum()
    assert eased.outflows[-1, 0] > storm.outflows[-1, 0]
    assert dry.overflow_volume.sum() < 0.1 * storm.overflow_volume.sum()


def test_later_data_changes_no_advice():
    changed = RECORD
    for name in RECORD.readings:
        changed = edited(changed, name, IN_STORM, np.inf, lambda values: 2 * values + 1)

    np.testing.assert_array_equal(advised(changed).outflows, advised().outflows)


@pytest.mark.parametrize(
    ("silent", "fallback"),
    [
        ("north_level", Fallback.LEVEL_STALE),
        ("rain", Fallback.RAIN_MISSING),
        ("north_out", Fallback.NONE),
        ("inflow", Fallback.NONE),
    ],
)
def test_a_silent_sensor_still_leaves_outflows_within_the_gates(silent, fallback):
    result = advised(edited(RECORD, silent, STORM - DAY, np.inf, lambda values: np.nan))

    assert result.fallback == fallback
    assert (result.outflows >= 0).all()
    assert ([basin.max_outflow for basin in NETWORK.basins] >= result.outflows.T).all()
    json.dumps(result.to_json(NETWORK), allow_nan=False)


def test_the_runoff_model_is_stored_and_is_dropped_when_the_tree_changes():
    document = json.loads(json.dumps(training().fitted.to_json(), allow_nan=False))
    restored = FittedModel.from_json(document, SITE).runoff
    rerouted = (replace(NETWORK.basins[0], to=None), *NETWORK.basins[1:])

    again = advise(RECORD, SITE, NETWORK, restored, IN_STORM)
    np.testing.assert_array_equal(again.outflows, advised().outflows)
    for network in (None, replace(NETWORK, basins=rerouted)):
        assert FittedModel.from_json(document, replace(SITE, network=network)).runoff is None


def test_a_dead_level_sensor_does_not_stop_the_training_and_is_named():
    dead = edited(RECORD, "east_level", START - DAY, np.inf, lambda values: np.nan)
    result = train(dead, SITE, Recipe("persistence"), TRAINED_UNTIL)

    assert result.wins
    assert result.fitted.runoff is None
    assert "runoff of basin 'east' is known for 0.0 days" in result.decision["reason"]


def test_a_model_that_knows_the_basins_replaces_a_better_one_of_its_family_that_does_not():
    later = train(RECORD, replace(SITE, network=None), Recipe("persistence"), TRAINED_UNTIL + DAY)
    result = train(RECORD, SITE, Recipe("persistence"), TRAINED_UNTIL, later.fitted)

    assert result.wins
    assert "it alone forecasts the basins' runoff" in result.decision["reason"]


@pytest.mark.parametrize(("step", "horizon"), [(HOUR, 48 * HOUR), (5 * MINUTE, HOUR)])
def test_other_steps_and_a_site_without_rain(step, horizon):
    for sensors in (SITE.sensors, (SITE.inflow,)):
        site = replace(SITE, step=step, horizon=horizon, sensors=sensors)
        fitted = train(RECORD, site, Recipe("persistence"), START + 10 * DAY).fitted
        result = advise(RECORD, site, NETWORK, fitted.runoff, STORM + HOUR)

        assert result.fallback == Fallback.NONE
        assert result.ends[-1] == horizon
