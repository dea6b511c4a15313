"""Train a model, score it on later data, and judge it against the one in use.

A trial fit on the earlier history is scored on the rest. The model that is handed over is that
trial refitted on everything, so the newest data is both a fair test and put to use.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from forecasting.arrays import Json
from forecasting.control.runoff import RunoffModel
from forecasting.errors import TrainingError
from forecasting.issuing.cycle_state import CycleState
from forecasting.issuing.fitted_model import FittedModel
from forecasting.issuing.forecaster import Forecaster
from forecasting.models import family
from forecasting.models.base import Executor, Model, Options
from forecasting.models.held_out import HeldOutForecasts
from forecasting.moved import takes_former_keywords
from forecasting.observations.history import TrainingHistory
from forecasting.observations.learning import with_hindsight
from forecasting.observations.profile import Profiles
from forecasting.observations.record import InputRecord
from forecasting.observations.weather import rain_events
from forecasting.scores.cases import scored_leads
from forecasting.scores.verdict import verdict
from forecasting.scores.verification import Outcomes, headline_scores, mean_quantile_score
from forecasting.site import DAY, HOUR, FutureRain, Site
from forecasting.training.alert_levels import learn_levels, replayed
from forecasting.training.recalibration import low_skill

FEWEST_DAYS = 7
_MOST_OF_A_DAY = 0.9
LONGEST_LOOKBACK = 730 * DAY
_LONG_SILENCE = 180 * DAY
_HELD_OUT_SHARE, _HELD_OUT_SHARE_OF_NEW = 0.25, 0.4
_SHORT_DUEL = 7 * DAY
_LUCK = 0.02
"""The same model with more data is likely better, so a few days must show it worse by this."""
_LEARNT_FROM_HELD_OUT = ("alert_levels", "ats_tradeoff", "drift_below", "verdict")
_NEW_DATA_NEEDED = {"scheduled": 12 * HOUR, "manual": 7 * DAY}


@dataclass(frozen=True)
class Recipe:
    """How to train."""

    family: str = "auto"
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Each family's options, by its name."""
    future_rain: FutureRain = "none"
    lookback: int | None = None
    """The most history to fit on, in seconds; None lets training choose."""
    welcomes_rain_forecasts: bool = False
    """With no `future_rain`: a model that can read them untrained does so once they come."""

    def options_for(self, name: str) -> Options:
        own = dict(self.options.get(name, {}))
        if name == "auto":
            own.setdefault("member_options", {k: v for k, v in self.options.items() if k != name})
        return family(name).options_type(**own)


@dataclass(frozen=True)
class Training:
    fitted: FittedModel
    scores: dict[str, float]
    """On the latest part of the history, by a fit that had not seen it."""
    wins: bool
    """Whether it should replace the incumbent. True if there is none."""
    decision: Json
    """Why: a sentence under `reason`, and the figures behind it."""


@takes_former_keywords
def train(
    record: InputRecord,
    site: Site,
    recipe: Recipe,
    until: int,
    incumbent: FittedModel | None = None,
    executor: Executor | None = None,
    scheduled: bool = False,
) -> Training:
    """Train on what had arrived by `until`. Raises TrainingError if that is too little.

    A `scheduled` training may keep the incumbent's structure and start from its parameters.
    """
    executor, model_type = executor or Executor(), family(recipe.family)
    options = recipe.options_for(recipe.family)
    record = with_hindsight(record.backdated(site, until), site, until)
    history = _history(record, site, recipe, until)
    _require_enough(history, model_type.needs_rain, model_type.knows_sewers(options))

    fair_split = _split_of_new_data(history, incumbent, scheduled) if incumbent else None
    split = fair_split or history.split(_HELD_OUT_SHARE)
    if fair_split and scheduled and model_type.knows_sewers(options):
        # Other families learn their alert levels from these days, so they keep them all.
        split = max(split, _last_rows_with_flow(history, _SHORT_DUEL))
    test = _Test(
        record, history, split, Outcomes.from_record(record, site, history.times[split:], until)
    )
    continued = (
        incumbent if incumbent and scheduled and _is_alike(incumbent, recipe, site) else None
    )
    fit = continued.model.refit if continued else model_type.fit
    trial = _stored(recipe, fit(test.earlier, options, executor.part(0, 0.55)), test.earlier)
    executor.progress(0.55, "scoring on the latest data")
    scores, held_out = test.run(trial)

    wins, decision = True, {"rule": "no rival", "reason": "the site had no model"}
    if incumbent and fair_split:
        wins, decision = test.duel(scores, incumbent, "unseen data", _LUCK * bool(continued))
    elif incumbent:
        wins, decision = _without_new_data(test, scores, incumbent, recipe)
    runoff = None
    if site.network:
        try:
            runoff = RunoffModel.fit(record, history, site.network)
        except TrainingError as error:  # a dead level sensor must not cost the plant its model
            runoff = continued.runoff if continued else None
            decision["reason"] += f". The basins' runoff was not learnt: {error}"
    if runoff and not wins and incumbent and not incumbent.runoff:
        wins = incumbent.family == recipe.family
        decision["reason"] += ", but it alone forecasts the basins' runoff" * wins
    final = trial
    if wins or not scheduled:
        model = trial.model.refit(history, options, executor.part(0.65, 1))
        final = _stored(recipe, model, history)
    final = replace(final, profiles=Profiles(until, dict(record.profiles)), runoff=runoff)
    reviewed = final.model.held_out_forecasts or trial.model.held_out_forecasts
    if continued and model_type.reviews_itself and not reviewed:
        final = replace(final, **{name: getattr(continued, name) for name in _LEARNT_FROM_HELD_OUT})
    else:
        final = _with_levels(final, reviewed or held_out, history)
    return Training(final, scores, wins, decision)


@dataclass(frozen=True)
class _Test:
    """The rows from `split` on, forecast as the service would have."""

    record: InputRecord
    history: TrainingHistory
    split: int
    outcomes: Outcomes

    @property
    def earlier(self) -> TrainingHistory:
        return self.history[: self.split]

    def run(self, fitted: FittedModel) -> tuple[dict[str, float], HeldOutForecasts]:
        site, times = self.history.site, self.history.times[self.split :]
        batches = Forecaster(site, fitted).issue_in_batches(self.record, CycleState(), times)
        scored = np.arange(scored_leads(site))  # all of months of forecasts would fill the memory
        parts = [(p.mean[:, scored], p.quantiles[:, scored], p.ats_probability) for p, _ in batches]
        mean, quantiles, chance = map(np.concatenate, zip(*parts, strict=True))
        scores = headline_scores(mean, quantiles, self.outcomes, site)
        if np.isfinite(overall := mean_quantile_score(quantiles, self.outcomes, site)):
            scores["qs"] = overall
        return scores, HeldOutForecasts.of(times, mean, chance, site)

    def duel(
        self, scores: dict[str, float], rival: FittedModel, rule: str, leeway: float = 0.0
    ) -> tuple[bool, Json]:
        """By the quantile score, which judges the bands too and is not ruled by a single storm."""
        held, times = self.run(rival)[0], self.history.times[self.split :]
        ours, theirs = scores.get("qs", np.inf), held.get("qs", np.inf)
        wins, days = ours <= (1 + leeway) * theirs, len(times) * self.history.site.step / DAY
        whom = "the active model" if rule == "unseen data" else f"a refitted {rival.family} model"
        verb = "beat" if ours <= theirs else "all but matched" if wins else "did not beat"
        reason = (
            f"it {verb} {whom} on the last {days:.1f} days, which "
            f"neither was fitted on (quantile score {ours:.4g} against {theirs:.4g} m3/h)"
        )
        span = {"tested_from": int(times[0]), "tested_until": int(times[-1])}
        return wins, {"rule": rule, "reason": reason, "challenger": scores, "active": held} | span


def _history(record: InputRecord, site: Site, recipe: Recipe, until: int) -> TrainingHistory:
    since = until - recipe.lookback if recipe.lookback else None
    if since is None:  # counted from the newest flow, so that an old import can be trained on
        flow = record.series(site.inflow.name)
        known = flow.times[
            np.isfinite(flow.values) & (np.maximum(flow.times, flow.arrivals) <= until)
        ]
        # The first few readings after a long silence must not push that import out of reach.
        stretches = np.split(known, np.flatnonzero(np.diff(known) > _LONG_SILENCE) + 1)
        while len(stretches) > 1 and np.ptp(stretches[-1]) < FEWEST_DAYS * DAY:
            stretches.pop()
            until = int(stretches[-1][-1]) + DAY
        since = int(stretches[-1][-1]) - LONGEST_LOOKBACK if len(known) else None
    return TrainingHistory.from_record(record, site, until, since, recipe.future_rain)


def _stored(recipe: Recipe, model: Model, rows: TrainingHistory) -> FittedModel:
    name, span = recipe.family, (int(rows.times[0]), int(rows.times[-1]))
    takes = recipe.welcomes_rain_forecasts and model.knows_sewers(recipe.options_for(name))
    return FittedModel(name, model, *span, rows.future_rain, takes_rain_forecasts=takes)


def _is_alike(incumbent: FittedModel, recipe: Recipe, site: Site) -> bool:
    held = (incumbent.family, incumbent.future_rain, incumbent.model.site.inputs)
    return held == (recipe.family, recipe.future_rain, site.inputs)


def _split_of_new_data(
    history: TrainingHistory, incumbent: FittedModel, scheduled: bool
) -> int | None:
    """A row among those the incumbent has not seen, or None if they are too few."""
    first = int(np.searchsorted(history.times, incumbent.trained_until, side="right"))
    new = first + np.flatnonzero(np.isfinite(history.flow[first:]))
    if len(new) * history.site.step >= _NEW_DATA_NEEDED["scheduled" if scheduled else "manual"]:
        split = int(np.quantile(new, 1 - _HELD_OUT_SHARE_OF_NEW))
        return max(split, min(history.split(_HELD_OUT_SHARE), int(np.quantile(new, 0.75))))
    if scheduled:
        raise TrainingError("too little good flow has come since the active model was trained")
    return None


def _last_rows_with_flow(history: TrainingHistory, span: int) -> int:
    """The row from which there is this much good flow."""
    return int(np.flatnonzero(np.isfinite(history.flow))[-history.site.steps_in(span) :][0])


def _without_new_data(
    test: _Test, scores: dict[str, float], incumbent: FittedModel, recipe: Recipe
) -> tuple[bool, Json]:
    """The incumbent has seen the test rows, so its family is fitted anew on the earlier ones."""
    if incumbent.family == recipe.family:
        wins = bool(test.history.times[-1] >= incumbent.trained_until)
        outcome = "it replaces it as asked" if wins else "the one with later data stays"
        reason = f"there is too little new data to test it against the active {recipe.family} model"
        return wins, {"rule": "same family", "reason": f"{reason}, so {outcome}"}
    try:
        options = recipe.options_for(incumbent.family)
        rival = family(incumbent.family).fit(test.earlier, options, Executor())
    except TrainingError as error:
        reason = f"the active model's family cannot be fitted to this history: {error}"
        return True, {"rule": "no rival", "reason": reason}
    stand_in = _stored(replace(recipe, family=incumbent.family), rival, test.earlier)
    return test.duel(scores, stand_in, "refitted rival")


def _with_levels(
    fitted: FittedModel, held_out: HeldOutForecasts, history: TrainingHistory
) -> FittedModel:
    flow = history.flow[held_out.rows(history)]
    levels, tradeoff = learn_levels(held_out.times, held_out.chance, flow, history.site)
    drift_below = low_skill(held_out, history)
    alert = replayed(held_out.times, held_out.chance, flow, levels, history.site)
    judged = verdict(held_out.times, alert, flow, history.site)
    del judged["every_storm"]
    return replace(
        fitted, alert_levels=levels, ats_tradeoff=tradeoff, drift_below=drift_below, verdict=judged
    )


def _require_enough(history: TrainingHistory, needs_rain: bool, knows_sewers: bool) -> None:
    site = history.site
    good = np.isfinite(history.flow)
    days = good.sum() * site.step / DAY
    if knows_sewers and days >= _MOST_OF_A_DAY:
        return
    if days < FEWEST_DAYS:
        needed = "a day" if knows_sewers else f"{FEWEST_DAYS} days"
        raise TrainingError(
            f"too little data: training needs {needed} of good '{site.inflow.name}' "
            f"readings, and there are {days:.1f}"
        )
    if needs_rain and site.gauges and not rain_events(np.where(good, history.rain, 0), site.step):
        raise TrainingError(
            f"there is no rain in the {days:.0f} days of history, so the response to rain "
            "cannot be learnt: import a period with rain, or train 'persistence'"
        )
