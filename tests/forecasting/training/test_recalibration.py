"""When training is due, and a hindcast that follows the policy."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from forecasting.issuing.cycle_state import CycleState
from forecasting.issuing.fitted_model import FittedModel
from forecasting.issuing.forecaster import Forecaster
from forecasting.models.persistence import Persistence
from forecasting.simulation.plant import SITE
from forecasting.site import DAY, HOUR
from forecasting.training.hindcast import hindcast
from forecasting.training.recalibration import Schedule, drifted, due
from forecasting.training.trainer import Recipe
from tests.forecasting.trained import training
from tests.plants import START, TRAINED_UNTIL, edited, record

pytestmark = pytest.mark.xdist_group("trained")


def model(days):
    return FittedModel("persistence", Persistence.untrained(SITE), START - days * DAY, START)


@pytest.mark.parametrize(
    ("history_days", "age", "attempted", "cause"),
    [
        (365, 29, None, None),
        (365, 30, None, "scheduled"),
        (365, 39, 30, None),
        (365, 40, 30, "scheduled"),
        (14, 6, None, None),
        (14, 7, None, "the history has grown by half"),
        (14, 13, 7, None),
    ],
)
def test_the_schedule(history_days, age, attempted, cause):
    last = attempted and START + attempted * DAY
    assert due(START + age * DAY, Schedule(), model(history_days), last, CycleState()) == cause


def test_a_changed_sewer_is_noticed_as_drift():
    active = replace(training().fitted, trained_from=START - 365 * DAY)
    times = np.arange(TRAINED_UNTIL, TRAINED_UNTIL + 3 * DAY, SITE.step)
    bypassed = edited(record(), "inflow", TRAINED_UNTIL, np.inf, lambda v: 2000 + v / 20)
    usual, changed = (
        Forecaster(SITE, active).issue(source, CycleState(), times)[1]
        for source in (record(), bypassed)
    )
    later = TRAINED_UNTIL + 7 * DAY

    assert not drifted(active, usual)
    assert due(later, Schedule(), active, None, usual) is None
    assert due(later, Schedule(), active, None, changed) == "drift"
    assert due(later, Schedule(on_drift=False), active, None, changed) is None


CUT = START + 21 * DAY + 5 * HOUR


@cache
def new_plant(altered=False):
    source = record()
    for sensor in SITE.sensors * altered:
        source = edited(source, sensor.name, CUT - sensor.delay, np.inf, lambda v: 1.5 * v + 1)
    return hindcast(source, SITE, Recipe(), START + 14 * DAY, START + 22 * DAY, Schedule())


def test_a_new_plant_is_retrained_early_and_the_decision_is_recorded():
    (attempt,) = new_plant().trainings
    assert (attempt["time"], attempt["rule"]) == (START + 21 * DAY, "unseen data")
    assert attempt["activated"] == (attempt["challenger"]["qs"] <= 1.02 * attempt["active"]["qs"])


def test_neither_retraining_nor_calibration_sees_the_future():
    plain, altered = new_plant(), new_plant(altered=True)
    early = plain.issued.times <= CUT
    assert plain.trainings == altered.trainings
    for field in ("mean", "quantiles", "ats_probability", "alert"):
        ours, theirs = (getattr(run.issued[early], field) for run in (plain, altered))
        np.testing.assert_array_equal(ours, theirs)
    assert not np.allclose(plain.issued.mean[~early], altered.issued.mean[~early])
