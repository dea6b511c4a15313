"""Train a model, score it on later data, and judge it against the one in use."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from forecasting.errors import TrainingError
from forecasting.fitted import FittedModel
from forecasting.forecaster import Forecaster
from forecasting.history import History
from forecasting.memory import Memory
from forecasting.models import family
from forecasting.models.base import Json, Workshop
from forecasting.record import Record
from forecasting.site import DAY, FutureRain, Site
from forecasting.verification import Outcomes, headline_scores
from forecasting.weather import rain_events

FEWEST_DAYS = 7


@dataclass(frozen=True)
class Recipe:
    """How to train."""

    family: str = "auto"
    options: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Each family's options, by its name."""
    future_rain: FutureRain = "none"
    lookback: int | None = None
    """The most history to fit on, in seconds; None lets training choose."""


@dataclass(frozen=True)
class Training:
    fitted: FittedModel
    scores: dict[str, float]
    """On the latest part of the history, by a fit that had not seen it."""
    wins: bool
    """Whether it should replace the incumbent. True if there is none."""
    decision: Json
    """Why: a sentence under `reason`, and the figures behind it."""


def train(
    record: Record,
    site: Site,
    recipe: Recipe,
    until: int,
    incumbent: FittedModel | None = None,
    workshop: Workshop | None = None,
    scheduled: bool = False,
) -> Training:
    """Train on what had arrived by `until`. Raises TrainingError if that is too little."""
    workshop = workshop or Workshop()
    model_type = family(recipe.family)
    options = model_type.options_type(**recipe.options.get(recipe.family, {}))
    since = until - recipe.lookback if recipe.lookback else None
    history = History.from_record(record, site, until, since, recipe.future_rain)
    _require_enough(history, model_type.needs_rain)

    def stored(model: Any, rows: History) -> FittedModel:
        span = int(rows.times[0]), int(rows.times[-1])
        return FittedModel(recipe.family, model, *span, recipe.future_rain)

    def score(fitted: FittedModel) -> dict[str, float]:
        issued, _ = Forecaster(site, fitted).issue(record, Memory(), later.times)
        return headline_scores(issued.mean, issued.quantiles, outcomes, site)

    split = history.split(0.25)
    earlier, later = history[:split], history[split:]
    outcomes = Outcomes.from_record(record, site, later.times, until)
    trial = model_type.fit(earlier, options, workshop.part(0, 0.7))
    scores = score(stored(trial, earlier))
    final = stored(trial.refit(history, options, workshop.part(0.8, 1)), history)
    if incumbent is None:
        return Training(final, scores, True, {"reason": "the site had no model"})
    held = score(incumbent)
    wins = scores.get("pi_avg", -np.inf) > held.get("pi_avg", -np.inf)
    reason = f"it {'beat' if wins else 'did not beat'} the active model on the latest data"
    return Training(final, scores, wins, {"reason": reason, "challenger": scores, "active": held})


def _require_enough(history: History, needs_rain: bool) -> None:
    site = history.site
    good = np.isfinite(history.flow)
    days = good.sum() * site.step / DAY
    if days < FEWEST_DAYS:
        raise TrainingError(
            f"too little data: training needs {FEWEST_DAYS} days of good '{site.inflow.name}' "
            f"readings, and there are {days:.1f}"
        )
    if needs_rain and site.gauges and not rain_events(np.where(good, history.rain, 0), site.step):
        raise TrainingError(
            f"there is no rain in the {days:.0f} days of history, so the response to rain "
            "cannot be learnt: import a period with rain, or train 'persistence'"
        )
