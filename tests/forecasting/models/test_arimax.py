"""The `arimax` family as its users meet it: options, search, inputs and bands."""

import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.signal import lfilter

from forecasting.errors import StoredModelError, TrainingError
from forecasting.issuing.fitted_model import FittedModel
from forecasting.models.arimax import Arimax, search
from forecasting.models.arimax.options import ArimaxOptions
from forecasting.models.arimax.structure import Structure
from forecasting.models.base import Executor
from forecasting.observations.history import TrainingHistory
from forecasting.scores.verification import Outcomes, mean_persistence_index
from forecasting.simulation.plant import SITE, simulate_plant
from forecasting.site import DAY, HOUR
from tests.plants import START, history, plain_history, record

COUNT = 6000
TRAVEL = 4


def fit(rows, executor=None, **options):
    return Arimax.fit(rows, ArimaxOptions(**options), executor or Executor())


@cache
def sewer(future_rain="none"):
    """Simulated: rain fills an upstream sewer, which reaches the plant TRAVEL steps later.
    The meter is four times as noisy in wet weather."""
    rng = np.random.default_rng(3)
    rain = (np.arange(COUNT) % 250 < 12) * rng.gamma(2, 0.2, COUNT)
    upstream = 800 + lfilter([1], [1, -0.9], 500 * np.roll(rain, 2) + rng.normal(0, 30, COUNT))
    noise = rng.normal(0, np.where(np.arange(COUNT) % 250 < 84, 20, 5))
    flow = 500 + 1.5 * np.roll(upstream, TRAVEL) + noise
    return plain_history(flow, rain, upstream, future_rain=future_rain)


@cache
def searched(future_rain="none"):
    return fit(sewer(future_rain)[:4000])


def widths(model, states, outlook):
    quantiles = model.forecast(states, outlook).quantiles
    return quantiles[..., -1] - quantiles[..., 0]


def terms(model, name):
    rows = model.describe()["coefficients"]
    return {row["lag_min"]: row["value"] for row in rows if row["term"] == name}


@pytest.mark.parametrize("given", ["4,1,3,4,5", " (4, 1, 3, 4, 5)", [4, 1, 3, 4, 5]])
def test_a_structure_is_text_or_a_list(given):
    assert ArimaxOptions(structure=given).structure == (4, 1, 3, 4, 5)


@pytest.mark.parametrize("given", ["4,1,3", "4,2,3,4,5", "a,b,c,d,e", [-1, 0, 0, 0, 0], 4, ""])
def test_a_bad_structure_is_refused_by_name(given):
    with pytest.raises(ValidationError, match="structure"):
        ArimaxOptions(structure=given)


def test_a_given_structure_is_the_plain_published_model():
    described = fit(history(), structure="4,1,3,4,5").describe()

    assert (described["structure"], described["objective"]) == ("4,1,3,4,5", "sse")
    assert described["rain_limit_mm_h"] is None
    assert [row["term"] for row in described["coefficients"]] == (
        ["ar"] * 4 + ["ma"] * 3 + ["constant"] + ["rain"] * 4
    )
    assert [row["lag_min"] for row in described["coefficients"][-4:]] == [50, 60, 70, 80]


def test_rain_terms_need_a_rain_series():
    rows = TrainingHistory.from_record(
        record(), replace(SITE, sensors=(SITE.inflow,)), START + 9 * DAY
    )

    with pytest.raises(TrainingError, match="no rain"):
        fit(rows, structure="1,0,0,2,1")


def test_the_quick_search_finds_a_rain_lag_shorter_than_the_published_ones():
    rng = np.random.default_rng(0)
    rain = rng.gamma(2, 0.2, 3000) * (rng.random(3000) < 0.2)
    flow = 2000 + lfilter([1], [1, -0.7], 900 * np.roll(rain, 2) + rng.normal(0, 20, 3000))

    gains = terms(fit(plain_history(flow, rain, future_rain="observed"), rain_limit="none"), "rain")

    assert gains[20] == pytest.approx(900, rel=0.05)


@pytest.mark.parametrize("upstream", ["forecast", "hold"])
def test_the_travel_time_from_upstream_is_found(upstream):
    gains = terms(fit(sewer(), structure="0,0,0,0,0", upstream=upstream), "upstream")

    assert gains.pop(10 * TRAVEL) == pytest.approx(1.5, abs=0.02)
    assert max(map(abs, gains.values())) < 0.03


def test_forecasting_upstream_beats_holding_it_which_beats_ignoring_it():
    rows, errors = sewer(), []
    for upstream in ("forecast", "hold", "none"):
        model = fit(rows, structure="1,0,0,0,0", upstream=upstream)
        misses = rows.ahead(rows.flow) - model.expected(rows.states(model), rows.outlook)
        errors.append(np.nanmean(misses[:, TRAVEL + 1] ** 2))

    assert errors[0] < 0.8 * errors[1] < 0.8**2 * errors[2]


@pytest.mark.parametrize("value", [np.nan, 3.0])
def test_an_upstream_series_that_is_dead_or_constant_is_left_out_or_kept_as_it_was(value):
    rows = sewer()
    dead = np.full_like(rows.steps.upstream, value)
    rows = replace(rows, steps=replace(rows.steps, upstream=dead))

    refitted = searched().refit(rows, ArimaxOptions(), Executor())

    assert fit(rows, objective="sse").parameters()["upstream"] == []
    assert refitted.parameters()["upstream"] == searched().parameters()["upstream"]


def test_a_refit_keeps_the_structure_and_learns_new_coefficients():
    rows = sewer()
    doubled = replace(rows, steps=replace(rows.steps, flow=2 * rows.steps.flow))
    doubled = replace(doubled, recent=replace(rows.recent, flow=2 * rows.recent.flow))

    refitted = searched().refit(doubled, ArimaxOptions(), Executor())

    assert refitted.predictor.inflow.structure == searched().predictor.inflow.structure
    afresh = searched().refit(rows, ArimaxOptions(), Executor())
    gain = terms(afresh, "upstream")[10 * TRAVEL]
    assert terms(refitted, "upstream")[10 * TRAVEL] == pytest.approx(2 * gain, rel=0.02)


def test_a_refit_takes_up_a_structure_that_has_since_been_set():
    refitted = searched().refit(sewer(), ArimaxOptions(structure="1,0,1,2,1"), Executor())

    assert refitted.describe()["structure"] == "1,0,1,2,1"


def test_the_leaderboard_is_ranked_by_persistence_index_and_reports_csi():
    described = searched().describe()
    leaderboard = described["leaderboard"]
    indices = [row["pi_avg"] for row in leaderboard]

    assert indices == sorted(indices, reverse=True)
    assert described["structure"] == "{p},{d},{q},{rn},{rlag}".format(**leaderboard[0])
    assert described["models_compared"] > len(leaderboard) == 20
    assert all(0 <= row["csi"] <= 1 for row in leaderboard)


def test_the_full_grid_is_the_published_one():
    grid = search.published_grid(SITE, Structure(0, 0, 0))

    assert len(set(grid)) == 2592
    assert {each.rain.first for each in grid} == {0, 5, 10, 15}
    assert {each.rain.terms for each in grid} == {0, 2, 4, 6, 8, 10}


@pytest.mark.slow
def test_the_full_search_gives_the_same_model_in_other_processes(monkeypatch):
    whole = search.published_grid
    monkeypatch.setattr(search, "published_grid", lambda *args: whole(*args)[::131])
    rows, reports = sewer()[:2000], []

    alone = fit(rows, Executor(lambda fraction, _: reports.append(fraction)), search="full")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pooled = fit(rows, Executor(map=pool.map), search="full")

    assert pooled.parameters() == alone.parameters()
    assert alone.describe()["models_compared"] == fit(rows).describe()["models_compared"] + 2 * 20
    assert reports == sorted(reports)


def test_bands_are_honest_on_unseen_days_and_wider_when_wet():
    rows, model = sewer(), searched()
    later = rows[4000:]
    quantiles = model.forecast(rows.states(model)[4000:], later.outlook).quantiles[:-18, 0]
    observed, wet = later.flow[1:-17], later.wet[:-18]
    covered = (quantiles[:, 0] <= observed) & (observed <= quantiles[:, -1])
    width = quantiles[:, -1] - quantiles[:, 0]

    assert 0.86 < covered[wet].mean() < 0.96
    assert 0.86 < covered[~wet].mean() < 0.96
    assert width[wet].mean() > 2 * width[~wet].mean()


def test_bands_widen_while_upstream_is_silent():
    model, steps = searched(), sewer().steps[:, :1200]
    silent = steps.upstream.copy()
    silent[:, -12:] = np.nan
    usual, deprived = (
        widths(
            model, model.advance(model.initial_state()[None], run)[:, -1], sewer().outlook[[1199]]
        )
        for run in (steps, replace(steps, upstream=silent))
    )

    assert (deprived > usual).all()


def test_a_rain_forecast_is_used_and_bands_widen_where_it_ends():
    rows, model = sewer("observed"), searched("observed")
    as_rain_begins = np.arange(4001, COUNT - 250, 250)
    states, outlook = rows.states(model)[as_rain_begins], rows.outlook[as_rain_begins]
    short = replace(outlook, rain=np.where(np.arange(18) < 3, outlook.rain, np.nan))
    observed = rows.ahead(rows.flow)[as_rain_begins, 12]

    whole_error, short_error = (
        np.abs(model.expected(states, each)[:, 12] - observed).mean() for each in (outlook, short)
    )

    assert whole_error < short_error / 3
    assert widths(model, states, short)[:, 12].mean() > widths(model, states, outlook)[:, 12].mean()


def test_a_cloudburst_counts_as_rain_at_the_limit():
    rows = sewer("observed")
    model = fit(rows, structure="1,0,0,4,5", rain_limit=6)
    state, outlook = rows.states(model)[[1200]], rows.outlook[[1200]]
    light, at_limit, cloudburst = (
        model.expected(state, replace(outlook, rain=np.full((1, 18), mm)))
        for mm in (0.5, 1.0, 30.0)
    )

    np.testing.assert_array_equal(cloudburst, at_limit)
    assert at_limit[0, -1] > light[0, -1]


@pytest.mark.parametrize("structure", ["2,0,1,4,1", "4,1,3,4,5"])
def test_the_state_forgets_how_it_began_within_the_warm_up(structure):
    rows = history()
    model = fit(rows, structure=structure, upstream="forecast")
    start, recent = model.initial_state()[None], -SITE.steps_in(14 * DAY)

    whole, rebuilt = (model.advance(start, s)[:, -1] for s in (rows.steps, rows.steps[:, recent:]))

    np.testing.assert_allclose(rebuilt, whole, rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(("step", "horizon"), [(300, 12 * HOUR), (1800, HOUR)])
def test_other_steps_and_horizons(step, horizon):
    rows = TrainingHistory.from_record(
        record(), replace(SITE, step=step, horizon=horizon), START + 30 * DAY
    )
    model = fit(rows, objective="sse")

    forecast = model.forecast(rows.states(model)[-5:], rows.outlook[-5:])

    assert forecast.quantiles.shape == (5, horizon // step, 7)
    assert np.isfinite(forecast.paths).all()
    assert model.describe()["leaderboard"][0]["pi_avg"] > 0.2


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_nine_days_of_history_are_enough_to_beat_persistence(seed):
    rows = TrainingHistory.from_record(
        simulate_plant(START, 40, seed=seed).record, SITE, START + 40 * DAY
    )
    model, later = fit(rows[: 9 * 144]), rows[9 * 144 :]
    outcomes = Outcomes(later.flow, later.ahead(later.flow), later.ahead(1.0 * later.wet) > 0)

    mean = model.expected(later.states(model), later.outlook)

    assert mean_persistence_index(mean, outcomes, SITE) > 0.1


def test_a_history_too_short_to_split_gets_a_small_structure_without_a_search():
    described = fit(sewer()[:180]).describe()

    assert (described["structure"], described["leaderboard"]) == ("2,0,1,4,1", [])


def test_flow_that_is_never_unbroken_is_refused():
    flow = np.where(np.arange(COUNT) % 4, sewer().flow, np.nan)
    rows = replace(sewer(), steps=replace(sewer().steps, flow=flow[None]))

    with pytest.raises(TrainingError, match="too many gaps"):
        fit(rows)


def test_stored_coefficients_that_do_not_fit_the_structure_are_refused():
    stored = json.loads(json.dumps(FittedModel("arimax", searched(), 0, 1).to_json()))
    stored["parameters"]["inflow"]["coefficients"].pop()

    with pytest.raises(StoredModelError, match="damaged"):
        FittedModel.from_json(stored, sewer().site)
