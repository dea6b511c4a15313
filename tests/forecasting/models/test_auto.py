"""The blend as a whole. Its parts are tested in test_auto_parts.py."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from app.maintenance.stored_names import renamed_in_model
from forecasting.errors import StoredModelError
from forecasting.issued import MEDIAN, Reason
from forecasting.issuing.fitted_model import FittedModel
from forecasting.models.auto import Auto, families
from forecasting.models.auto.features import knots
from forecasting.models.auto.options import AutoOptions
from forecasting.models.base import Executor, path_quantiles
from forecasting.models.persistence import Persistence
from forecasting.models.pretrained.network import PretrainedNetwork
from forecasting.observations.history import TrainingHistory
from forecasting.observations.record import Readings
from forecasting.scores.verification import Outcomes, headline_scores
from forecasting.simulation.plant import SITE, simulate_plant
from forecasting.site import DAY, HOUR, MINUTE
from forecasting.training.trainer import Recipe
from tests.forecasting.trained import issue, training
from tests.plants import START, STORM, TRAINED_UNTIL, edited, history, record

pytestmark = pytest.mark.xdist_group("trained")
AROUND_STORM = np.arange(STORM - 2 * HOUR, STORM + 4 * HOUR, SITE.step)
MONTH = np.arange(TRAINED_UNTIL, TRAINED_UNTIL + 30 * DAY, SITE.step)


@cache
def another_month(seed=2):
    return simulate_plant(START + 14 * DAY, 47, seed=seed).record


@cache
def local_learners():
    model = Auto.fit(history(), AutoOptions(members="network, trees, linear"), Executor())
    return FittedModel("auto", model, START, TRAINED_UNTIL)


def scores(fitted, source):
    issued = issue(fitted, source, MONTH)
    outcomes = Outcomes.from_record(source, SITE, MONTH, START + 61 * DAY)
    return headline_scores(issued.mean, issued.quantiles, outcomes, SITE)


def test_a_month_of_other_weather_is_forecast_with_skill_and_honest_bands():
    result = scores(local_learners(), another_month())
    assert result["pi_avg"] > 0.7
    assert 0.87 < result["cover90_dry"] < 0.93
    assert 0.87 < result["cover90_wet"] < 0.93


@pytest.mark.slow
def test_over_three_such_months_the_pretrained_network_improves_on_the_local_learners():
    blend, local = (
        pd.DataFrame([scores(fitted, another_month(seed)) for seed in (2, 3, 4)]).mean()
        for fitted in (training().fitted, local_learners())
    )
    assert blend["pi_avg"] > local["pi_avg"]
    assert (blend[["qs_wet", "qs_dry"]] < local[["qs_wet", "qs_dry"]]).all()
    assert blend[["cover90_wet", "cover90_dry"]].between(0.87, 0.94).all()


@pytest.mark.slow
def test_rain_that_comes_later_live_than_in_the_history_costs_little():
    def on_time(source):
        rain = source.series("rain")
        return replace(
            source, readings={**source.readings, "rain": Readings.of(rain.times, rain.values)}
        )

    imported = TrainingHistory.from_record(on_time(record()), SITE, TRAINED_UNTIL)
    fitted = FittedModel(
        "auto", Auto.fit(imported, AutoOptions(), Executor()), START, TRAINED_UNTIL
    )
    prompt, late = scores(fitted, on_time(another_month())), scores(fitted, another_month())
    assert prompt["pi_avg"] > late["pi_avg"] > prompt["pi_avg"] - 0.06
    assert late["cover90_wet"] > 0.86


@pytest.mark.parametrize("series", ["rain", "upstream"])
def test_bands_widen_when_an_input_is_missing(series):
    blind = edited(another_month(), series, START + 25 * DAY, np.inf, lambda values: np.nan)
    usual, without = (issue(training().fitted, s, MONTH[:1000]) for s in (another_month(), blind))
    width = [np.ptp(issued.quantiles, axis=2)[~usual.wet].mean() for issued in (usual, without)]
    assert width[1] > 1.1 * width[0]


def test_bands_are_up_to_three_tenths_wider_as_rain_nears_the_heaviest_on_record(monkeypatch):
    model, rows = training().fitted.model, history()
    blank = Auto(SITE, model.memory.initial_state(), model.network, None, model.review, 0)
    states, outlook = rows.states(blank)[::3], rows.outlook[::3]
    widened = blank.forecast(states, outlook)
    monkeypatch.setattr("forecasting.models.auto.model._WIDER_IN_RECORD_RAIN", 0)
    plain = blank.forecast(states, outlook)

    reach = [each.quantiles[:, 0, MEDIAN] - each.quantiles[:, 0, 0] for each in (widened, plain)]
    assert np.max(reach[0] / reach[1]) == pytest.approx(1.3, abs=0.02)
    assert reach[0][~rows.wet[::3]] == pytest.approx(reach[1][~rows.wet[::3]], rel=0.02)
    np.testing.assert_array_equal(widened.mean, plain.mean)


def test_no_band_passes_what_the_simulated_pipe_can_carry():
    issued = issue(training().fitted, record(), AROUND_STORM)
    assert 10_500 < issued.quantiles.max() < 12_500


def test_paths_have_the_forecasts_quantiles():
    model, rows = training().fitted.model, history()
    forecast = model.forecast(rows.states(model)[500::40], rows.outlook[500::40])
    error = np.abs(path_quantiles(forecast.paths) - forecast.quantiles)
    assert (error <= 0.02 * np.ptp(forecast.quantiles, axis=2, keepdims=True) + 0.01).all()


@cache
def interpretable():
    options = AutoOptions(interpretable=True, members="network, trees, linear, gamlss")
    return FittedModel("auto", Auto.fit(history(), options, Executor()), START, TRAINED_UNTIL)


def test_the_blend_can_be_kept_to_interpretable_members_and_stored():
    fitted = interpretable()
    restored = FittedModel.from_json(json.loads(json.dumps(fitted.to_json())), SITE)

    assert {row["member"] for row in fitted.describe()["weights"]} == {"linear", "gamlss"}
    assert not any(
        fold.network.hidden.size or fold.trees for fold in fitted.model.local.learners.folds
    )
    np.testing.assert_array_equal(
        *(issue(f, record(), AROUND_STORM).quantiles for f in (fitted, restored))
    )


@pytest.mark.parametrize("method", ["advance", "expected"])
def test_a_member_that_fails_live_is_passed_over(method, monkeypatch):
    fitted = interpretable()
    usual = issue(fitted, record(), AROUND_STORM)
    parameters = fitted.model.parameters()
    parameters["local"]["members"] = []
    alone = replace(fitted, model=Auto.restore(SITE, parameters))
    monkeypatch.setattr(fitted.model.local.members[0].model, method, lambda *_: 1 / 0)
    issued = issue(fitted, record(), AROUND_STORM)

    assert not (issued.reasons & Reason.MODEL_FAILED).any()
    assert not np.allclose(issued.mean, usual.mean)
    np.testing.assert_allclose(issued.mean, issue(alone, record(), AROUND_STORM).mean)


class Broken(Persistence):
    @classmethod
    def fit(cls, history, options, executor):
        raise np.linalg.LinAlgError("singular")


def test_members_that_fail_or_add_nothing_are_left_out_with_the_reason(monkeypatch):
    stand_ins = {"arimax": Broken, "drywet": Persistence}
    monkeypatch.setattr(families, "family", stand_ins.get)
    rows = history()
    observed = rows.ahead(rows.flow)[:, knots(SITE) - 1]
    good = observed + np.random.default_rng(0).normal(0, 5, observed.shape)
    options = AutoOptions(members=["linear", *stand_ins])

    kept, left_out = families.select_members(rows, good, rows.wet, options, Executor())

    assert not kept
    assert "singular" in left_out["arimax"]
    assert left_out["drywet"] == "it added too little"


def test_options():
    assert AutoOptions().allowed == ["pretrained", "network", "linear"]
    published = {"arimax", "greybox", "gamlss", "drywet"}
    assert set(AutoOptions(interpretable=True).allowed) == {"linear", *published}
    recipe = Recipe("auto", {"arimax": {"search": "full"}})
    assert recipe.options_for("auto").member_options == {"arimax": {"search": "full"}}
    with pytest.raises(ValidationError, match="no member is left"):
        AutoOptions(members=["trees"], interpretable=True)


def test_a_stored_model_does_not_read_the_weights_that_ship(monkeypatch):
    fitted = training().fitted
    monkeypatch.setattr(PretrainedNetwork, "load", None)
    restored = FittedModel.from_json(json.loads(json.dumps(fitted.to_json())), SITE)
    np.testing.assert_array_equal(
        *(issue(f, record(), AROUND_STORM).quantiles for f in (fitted, restored))
    )


def test_a_series_that_is_renamed_past_another_keeps_its_place():
    sensors = tuple(replace(s, name="a") if s.name == "upstream" else s for s in SITE.sensors)
    site, fitted = replace(SITE, sensors=sensors), training().fitted
    renamed = FittedModel.from_json(renamed_in_model(fitted.to_json(), "upstream", "a"), site)
    source = replace(record(), readings={**record().readings, "a": record().series("upstream")})

    assert site.upstream[0].role != SITE.upstream[0].role
    np.testing.assert_array_equal(
        issue(renamed, source, AROUND_STORM, site).quantiles,
        issue(fitted, record(), AROUND_STORM).quantiles,
    )


def test_damaged_parameters_are_refused():
    document = json.loads(json.dumps(training().fitted.to_json()))
    document["parameters"]["memory"]["data"] = document["parameters"]["memory"]["data"][:-8]
    with pytest.raises(StoredModelError, match="damaged"):
        FittedModel.from_json(document, SITE)


def test_the_finest_step_and_the_longest_horizon_with_a_gap_every_few_hours():
    def gaps(values):
        return np.where(np.arange(len(values)) % 200 < 15, np.nan, values)

    site = replace(SITE, step=5 * MINUTE, horizon=12 * HOUR)
    rows = TrainingHistory.from_record(
        edited(record(), "inflow", 0, np.inf, gaps), site, START + 9 * DAY
    )
    fitted = FittedModel("auto", Auto.fit(rows, AutoOptions(), Executor()), START, START + 9 * DAY)
    issued = issue(fitted, record(), STORM + site.step * np.arange(12), site)
    assert issued.quantiles.shape == (12, 144, 7)
    assert not issued.reasons.any()
