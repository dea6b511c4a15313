"""Training, and the judging of a challenger against the model in use."""

from dataclasses import replace

import numpy as np
import pytest

from forecasting.errors import TrainingError
from forecasting.issued import Ground, Reason
from forecasting.issuing.fitted_model import FittedModel
from forecasting.models.persistence import Persistence
from forecasting.observations.record import InputRecord
from forecasting.scores.verification import Outcomes, mean_quantile_score
from forecasting.simulation.plant import SITE, simulate_plant
from forecasting.site import DAY, HOUR
from forecasting.training.trainer import Recipe, train
from tests.forecasting.trained import issue, training
from tests.plants import START, STORM, TRAINED_UNTIL, edited, record

pytestmark = pytest.mark.xdist_group("trained")
PERSISTENCE = Recipe("persistence")


def early_persistence():
    return train(record(), SITE, PERSISTENCE, START + 15 * DAY).fitted


def test_a_duel_is_on_data_neither_saw_and_the_winner_then_gets_all_of_it(monkeypatch):
    incumbent, seen, fit = early_persistence(), [], Persistence.fit
    overconfident = replace(incumbent, model=Persistence(SITE, incumbent.model.spread / 100))

    def spy(history, options, executor):
        seen.append(history.times[-1])
        return fit(history, options, executor)

    monkeypatch.setattr(Persistence, "fit", staticmethod(spy))
    result = train(record(), SITE, PERSISTENCE, TRAINED_UNTIL, overconfident, scheduled=True)

    assert (result.wins, result.decision["rule"]) == (True, "unseen data")
    assert incumbent.trained_until < seen[0] < result.decision["tested_from"]
    assert result.fitted.trained_until == seen[1] == TRAINED_UNTIL
    assert result.scores["qs"] < result.decision["active"]["qs"]


def test_a_worse_challenger_of_another_family_loses():
    result = train(record(), SITE, PERSISTENCE, START + 34 * DAY, training().fitted, scheduled=True)
    assert not result.wins
    assert "did not beat" in result.decision["reason"]
    assert result.decision["tested_from"] > TRAINED_UNTIL


def test_without_new_data_the_rivals_family_is_refitted_on_the_earlier_part():
    result = train(record(), SITE, Recipe("gamlss"), TRAINED_UNTIL, training("persistence").fitted)
    assert (result.wins, result.decision["rule"]) == (True, "refitted rival")
    assert result.decision["active"] == training("persistence").scores


@pytest.mark.parametrize(("until", "wins"), [(TRAINED_UNTIL, True), (START + 20 * DAY, False)])
def test_without_new_data_the_same_family_is_replaced_unless_its_data_is_later(until, wins):
    result = train(record(), SITE, PERSISTENCE, until, training("persistence").fitted)
    assert (result.wins, result.decision["rule"]) == (wins, "same family")


def test_a_scheduled_training_needs_new_data():
    with pytest.raises(TrainingError, match="since the active model was trained"):
        train(record(), SITE, PERSISTENCE, START + 15 * DAY, early_persistence(), scheduled=True)


@pytest.mark.parametrize(
    ("recipe", "days", "needed"),
    [
        (Recipe(), 0.5, "a day"),
        (Recipe("auto", {"auto": {"members": "network"}}), 5, "7 days"),
        (PERSISTENCE, 5, "7 days"),
    ],
)
def test_too_short_a_history_is_refused(recipe, days, needed):
    with pytest.raises(TrainingError, match=f"needs {needed}"):
        train(record(), SITE, recipe, START + int(days * DAY))


def test_the_lookback_bounds_the_history():
    fitted = train(record(), SITE, replace(PERSISTENCE, lookback=10 * DAY), TRAINED_UNTIL).fitted
    assert fitted.trained_from == TRAINED_UNTIL - 10 * DAY + SITE.step


def test_after_one_dry_day_the_first_storm_is_seen_coming_and_followed():
    until, storm = START + DAY, START + DAY + 14 * HOUR
    dry = simulate_plant(START, 3, showers_per_week=0, storms_at=[storm]).record
    fitted = train(dry, SITE, Recipe(), until).fitted
    issued = issue(fitted, dry, np.arange(until, storm + 6 * HOUR, SITE.step))

    assert not (issued.reasons & Reason.MODEL_FAILED).any()
    assert not issued.alert[issued.times < storm].any()
    assert issued.ground[(issued.flow > SITE.ats.threshold).argmax() - 1] >= Ground.WATCH
    assert issued.alert[issued.flow > 7000].all()
    at_capacity = np.flatnonzero(issued.flow > 10500)[2:]
    assert len(at_capacity) > 12
    np.testing.assert_allclose(issued.mean[at_capacity, 2], 11000, rtol=0.15)


def test_after_two_dry_weeks_the_first_storm_is_followed_an_hour_ahead():
    until, storm = START + 14 * DAY, START + 15 * DAY
    dry = simulate_plant(START, 16, showers_per_week=0, storms_at=[storm]).record
    result = train(dry, SITE, Recipe(), until, scheduled=True)
    issued = issue(result.fitted, dry, np.arange(storm, storm + 6 * HOUR, SITE.step))

    assert result.wins
    assert result.scores["pi_avg"] > 0.3
    assert not (issued.reasons & Reason.MODEL_FAILED).any()
    assert issued.alert[issued.flow > 7000].all()
    at_capacity = np.flatnonzero(issued.flow > 10500)[1:]
    assert len(at_capacity) > 12
    later, held = issued.flow[at_capacity + 6], issued.flow[at_capacity]
    assert later.min() < 3000  # the water stored upstream runs out without warning
    assert np.mean((issued.mean[at_capacity, 5] - later) ** 2) < np.mean((held - later) ** 2)
    assert (issued.quantiles[at_capacity, 5, -1] > 0.95 * 11000).all()


def test_a_family_that_must_learn_the_rain_refuses_a_history_without_any():
    dry = simulate_plant(START, 8, showers_per_week=0).record
    with pytest.raises(TrainingError, match="no rain"):
        train(dry, SITE, Recipe("gamlss"), START + 8 * DAY)


def test_between_reviews_a_training_fine_tunes_and_keeps_the_alert_levels():
    held, until = training().fitted, TRAINED_UNTIL + 3 * DAY
    tuned = train(record(), SITE, Recipe(), until, held, scheduled=True).fitted
    dearer = replace(SITE, ats=replace(SITE.ats, miss_cost=4))
    reviewed = train(record(), dearer, Recipe(), until, held, scheduled=True).fitted

    assert tuned.model.review is held.model.review
    assert (tuned.alert_levels, tuned.ats_tradeoff) == (held.alert_levels, held.ats_tradeoff)
    assert not np.array_equal(tuned.model.network.layers[0], held.model.network.layers[0])
    assert reviewed.model.review.time > TRAINED_UNTIL
    assert reviewed.alert_levels.raise_probability < held.alert_levels.raise_probability


def test_rain_forecasts_are_used_from_the_first_that_comes_and_never_missed_before():
    bare, until = InputRecord(record().readings), START + 3 * DAY
    recipe = Recipe(welcomes_rain_forecasts=True)
    fitted = FittedModel.from_json(train(bare, SITE, recipe, until).fitted.to_json(), SITE)
    times = np.arange(STORM - 2 * HOUR, STORM + 2 * HOUR, SITE.step)
    outcomes = Outcomes.from_record(record(), SITE, times, STORM + DAY)
    without, forewarned = (issue(fitted, source, times) for source in (bare, record()))

    assert not without.reasons.any()
    before, after = (
        mean_quantile_score(i.quantiles, outcomes, SITE) for i in (without, forewarned)
    )
    assert after < 0.9 * before


def test_the_description_has_the_weights_the_levels_and_the_tradeoff():
    described = training().fitted.describe()
    totals = {}
    for row in described["weights"]:
        key = row["weather"], row["lead_min"]
        totals[key] = totals.get(key, 0) + row["weight"]
    assert list(totals.values()) == pytest.approx([1] * 28, abs=1e-3)
    assert described["release_probability"] < described["raise_probability"]
    assert {"raise_probability", "in_time", "missed", "false_alarms", "needless_hours"} <= set(
        described["ats_tradeoff"][0]
    )


def test_data_after_the_end_changes_nothing_that_is_learnt():
    changed = record()
    for sensor in SITE.sensors:
        since = TRAINED_UNTIL - sensor.delay
        changed = edited(changed, sensor.name, since, STORM, lambda values: 2 * values + 1)
    result = train(changed, SITE, Recipe(), TRAINED_UNTIL)
    assert result.fitted.to_json() == training().fitted.to_json()
    assert result.scores == training().scores
