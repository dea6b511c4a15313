"""What every model family must do, whatever its method."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from forecasting.errors import TrainingError
from forecasting.issued import Reason
from forecasting.issuing.cycle_state import CycleState
from forecasting.issuing.fitted_model import FittedModel
from forecasting.issuing.forecaster import Forecaster
from forecasting.models import FAMILIES, family
from forecasting.models.base import Executor
from forecasting.observations.history import TrainingHistory
from forecasting.observations.record import InputRecord
from forecasting.scores.verification import Outcomes, headline_scores
from forecasting.simulation.plant import SITE, simulate_plant
from forecasting.site import DAY, HOUR
from tests.plants import START, STORM, TRAINED_UNTIL, edited, history, plain_history, record

AROUND_STORM = np.arange(STORM - 2 * HOUR, STORM + 4 * HOUR, SITE.step)
DRY_MORNING = np.arange(STORM - 4 * HOUR, STORM - 2 * HOUR, SITE.step)
MODEL_TROUBLE = Reason.MODEL_FAILED | Reason.NO_MODEL
QUICK = {"lstm": {"units": 16, "dropout": 0}, "outputbias": {"iterations": 400}}
"""Their searches are tested with each family."""


def marks(name):
    slow = [] if name in ("auto", "persistence", "arimax", "sarx") else [pytest.mark.slow]
    return [pytest.mark.xdist_group(name), *slow]


@pytest.fixture(params=[pytest.param(name, marks=marks(name)) for name in FAMILIES])
def name(request):
    return request.param


def fit(name, rows):
    model = family(name).fit(rows, family(name).options_type(**QUICK.get(name, {})), Executor())
    return FittedModel(name, model, int(rows.times[0]), int(rows.times[-1]), rows.future_rain)


@cache
def trained(name, future_rain="none"):
    return fit(name, history(future_rain))


def issue(fitted, source, times=AROUND_STORM):
    return Forecaster(fitted.model.site, fitted).issue(source, CycleState(), times)[0]


def assert_sound(issued):
    assert not (issued.reasons & MODEL_TROUBLE).any()
    for values in (issued.mean, issued.quantiles, issued.volume_quantiles):
        assert np.isfinite(values).all()
        assert (values >= 0).all()
    assert (np.diff(issued.quantiles, axis=2) >= 0).all()


def assert_same(left, right):
    for field in ("mean", "quantiles", "volume_quantiles"):
        np.testing.assert_allclose(getattr(left, field), getattr(right, field), rtol=1e-5)
    np.testing.assert_array_equal(left.alert, right.alert)


def width(issued):
    return (issued.quantiles[..., -1] - issued.quantiles[..., 0]).mean()


def without(series, since, until):
    return edited(record(), series, since, until, lambda values: np.nan)


def test_it_works_at_hourly_steps(name):
    site = replace(SITE, timezone="Australia/Adelaide", step=HOUR, horizon=12 * HOUR)
    fitted = fit(name, TrainingHistory.from_record(record(), site, TRAINED_UNTIL))
    assert_sound(issue(fitted, record(), site.last_step_end(AROUND_STORM[::6])))


def test_it_forecasts_two_days_ahead_alike_live_and_in_a_batch(name):
    site = replace(SITE, step=HOUR, horizon=48 * HOUR)
    fitted = fit(name, TrainingHistory.from_record(record(), site, TRAINED_UNTIL))
    times = AROUND_STORM[::6]
    batch = issue(fitted, record(), times)
    _, cycle_state = Forecaster(site, fitted).issue(record(), CycleState(), times[:-1])
    live, _ = Forecaster(site, fitted).issue(record(), cycle_state, times[-1:])

    assert_sound(batch)
    assert_same(live, batch[-1:])
    assert batch.mean.shape == (6, 48)
    assert batch.quantiles.max() < 10 * np.nanmax(history().flow)


def test_nothing_exceeds_the_stated_capacity_unless_the_measured_flow_does(name):
    capacity = SITE.ats.threshold + 200
    free = issue(trained(name), record())
    capped, _ = Forecaster(replace(SITE, capacity=capacity), trained(name)).issue(
        record(), CycleState(), AROUND_STORM
    )
    limit = np.maximum(capped.flow, capacity)

    assert_sound(capped)
    assert (free.quantiles[free.flow < capacity] > capacity).any()
    assert capped.quantiles.max() > capacity
    for values in (capped.mean[..., None], capped.quantiles, capped.sample_paths):
        assert (values.max(axis=(1, 2)) <= limit.astype(values.dtype)).all()
    assert (capped.volume_quantiles[:, -1, -1] <= 3.0001 * limit).all()


def test_forecasts_are_sound_and_skilful_on_unseen_days(name):
    times = np.arange(TRAINED_UNTIL, TRAINED_UNTIL + 3 * DAY, SITE.step)
    issued = issue(trained(name), record(), times)
    outcomes = Outcomes.from_record(record(), SITE, times, START + 34 * DAY)
    scores = headline_scores(issued.mean, issued.quantiles, outcomes, SITE)

    assert_sound(issued)
    assert scores["pi_avg"] > (-1e-9 if name == "persistence" else 0.3)
    assert scores["cover90_dry"] > 0.7


def test_later_data_changes_nothing_issued_before_it(name):
    cut = STORM + HOUR
    changed = record()
    for sensor in SITE.sensors:
        changed = edited(changed, sensor.name, cut - sensor.delay, np.inf, lambda v: 1.5 * v + 1)

    before, after = issue(trained(name), record()), issue(trained(name), changed)

    early = cut >= AROUND_STORM
    np.testing.assert_array_equal(before.quantiles[early], after.quantiles[early])
    np.testing.assert_array_equal(before.mean[early], after.mean[early])
    assert not np.allclose(before.mean[~early], after.mean[~early])


def test_json_round_trip_keeps_the_forecast(name):
    fitted = trained(name)
    text = json.dumps(fitted.to_json(), allow_nan=False)
    restored = FittedModel.from_json(json.loads(text), SITE)

    np.testing.assert_array_equal(
        issue(restored, record()).quantiles, issue(fitted, record()).quantiles
    )
    assert json.loads(json.dumps(restored.model.describe(), allow_nan=False))["summary"]


def test_one_issue_at_a_time_through_stored_memory_equals_the_batch(name):
    batch = issue(trained(name), record())
    cycle_state = CycleState()
    for row in range(len(AROUND_STORM)):
        forecaster = Forecaster(SITE, trained(name))
        live, cycle_state = forecaster.issue(record(), cycle_state, AROUND_STORM[row : row + 1])
        cycle_state = CycleState.from_bytes(cycle_state.to_bytes())
        assert_same(live, batch[row : row + 1])


def test_a_gap_in_flow_widens_the_bands_and_heals(name):
    gap = without("inflow", DRY_MORNING[0] - 2 * HOUR, DRY_MORNING[-1])
    during = issue(trained(name), gap, DRY_MORNING)

    assert_sound(during)
    assert (during.reasons & Reason.FLOW_MISSING).all()
    assert width(during) > width(issue(trained(name), record(), DRY_MORNING))
    assert_sound(issue(trained(name), gap))


def test_missing_rain_is_reported_and_is_not_taken_for_dry_weather(name):
    blind = issue(trained(name), without("rain", STORM - 8 * HOUR, np.inf), DRY_MORNING)

    assert_sound(blind)
    assert (blind.reasons & Reason.RAIN_MISSING).all()
    assert width(blind) > width(issue(trained(name), record(), DRY_MORNING))


def test_weeks_without_flow_are_not_blamed_on_the_model(name):
    issued = issue(trained(name), without("inflow", START, np.inf), DRY_MORNING)

    assert (issued.reasons == Reason.FLOW_MISSING).all()
    assert not issued.trusted.any()


def test_a_dead_upstream_sensor_is_survived(name):
    issued = issue(trained(name), without("upstream", TRAINED_UNTIL - 20 * DAY, np.inf))

    assert_sound(issued)
    assert (issued.reasons & Reason.UPSTREAM_MISSING).all()


def test_a_rain_forecast_may_be_absent(name):
    fitted = trained(name, "stored")
    with_nowcasts, bare = issue(fitted, record()), issue(fitted, InputRecord(record().readings))

    assert_sound(with_nowcasts)
    assert_sound(bare)
    assert not (with_nowcasts.reasons & Reason.RAIN_FORECAST_MISSING).any()
    assert (bare.reasons & Reason.RAIN_FORECAST_MISSING).all()


def test_an_all_dry_history_gives_a_sound_model_or_a_clear_refusal(name):
    dry = simulate_plant(START, 10, showers_per_week=0).record
    try:
        fitted = fit(name, TrainingHistory.from_record(dry, SITE, START + 10 * DAY))
    except TrainingError as error:
        refusal = str(error)
    else:
        assert_sound(issue(fitted, record()))
        return
    assert "rain" in refusal


def test_constant_flow_gives_that_flow_or_a_clear_refusal(name):
    rain = np.where(np.arange(1440) % 300 < 10, 0.5, 0.0)
    rows = plain_history(np.full(1440, 1000.0), rain)
    try:
        model = fit(name, rows).model
    except TrainingError as error:
        refusal = str(error)
    else:
        forecast = model.forecast(rows.states(model)[-50:], rows.outlook[-50:])
        np.testing.assert_allclose(forecast.mean, 1000, rtol=0.02)
        return
    assert "flow" in refusal


def test_a_site_with_flow_alone_and_other_step_and_horizon(name):
    site = replace(SITE, sensors=(SITE.inflow,), basin=None, step=1200, horizon=6 * HOUR)
    fitted = fit(name, TrainingHistory.from_record(record(), site, START + 14 * DAY))
    issued = issue(fitted, record(), AROUND_STORM[::2])

    assert_sound(issued)
    assert issued.mean.shape[1] == 18
