"""The learners' blend with its bands: all of the local blend but the other families."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from forecasting.arrays import Floats, Json
from forecasting.models.auto.blend import band_stretch, blend_weights, widened
from forecasting.models.auto.encoder import Encoder
from forecasting.models.auto.learners import (
    Learners,
    Predictions,
    predict_averaged,
    predict_held_out,
)
from forecasting.models.auto.linear import choose_half_life
from forecasting.models.auto.options import LEARNERS
from forecasting.models.auto.outages import widening_for_outages
from forecasting.models.auto.tracker import TrackedState
from forecasting.models.auto.training_set import FOLDS, TrainingSet
from forecasting.models.base import Executor
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.weather import is_raining
from forecasting.site import HOUR, Site

_OUTGROWN_AT = 3
_WHOLLY_NEW_AT, _WIDER_IN_A_FIRST_STORM = 0.25, 2.0
_WIDER_WITHOUT_RAIN_AHEAD = 0.05
_WIDER_PER_HOUR_WITHOUT_FLOW, _WIDEST_WITHOUT_FLOW = 0.2, 1.0


class RootForecast(NamedTuple):
    """A forecast of root flow at the knots."""

    mean: Floats
    quantiles: Floats


@dataclass(frozen=True)
class LearnerBlend:
    encoder: Encoder
    folds: list[Learners]
    weights: Floats
    """(dry and wet, knots, LEARNERS)"""
    stretch: Floats
    """(dry and wet, knots, lower and upper)"""
    half_life: int
    experience: list[int]
    """How many steps had flow, rain and each other input when the inputs were last scaled."""
    highest_flow: float

    @classmethod
    def fit(
        cls, history: TrainingHistory, allowed: list[str], start: Self | None, executor: Executor
    ) -> tuple[Self, RootForecast]:
        """Also gives the held-out forecast at each telling row."""
        experience = _experience(history)
        if start and start._can_continue(history, allowed, experience):
            experience = start.experience
        else:
            start = None
        executor.progress(0, "preparing the features")
        sample = TrainingSet.from_history(
            history, start.encoder if start else Encoder.for_history(history)
        )
        half_life = choose_half_life(sample)
        importance = sample.weights(half_life)

        folds = []
        for fold in range(FOLDS):
            executor.progress((fold + 1) / (FOLDS + 1), "fitting the learners")
            before = start.folds[fold] if start else None
            folds.append(Learners.fit(sample, importance, fold, allowed, before))

        real, wet = sample.real, sample.wet[sample.real]
        predictions = predict_held_out(folds, sample)
        anchor, changes, importance = sample.anchor[real], sample.changes[real], importance[real]
        # With families alone, the linear fit stands by for when they fail.
        used = np.isin(LEARNERS, [name for name in allowed if name in LEARNERS] or ["linear"])
        errors = predictions.means[..., used] - changes[..., None]
        weights = np.zeros((2, changes.shape[1], len(LEARNERS)))
        equal = np.full(used.sum(), 1 / used.sum())
        weights[..., used] = blend_weights(errors, importance * sample.size[real] ** 2, wet, equal)
        if not weights[..., LEARNERS.index("trees")].any():
            folds = [replace(fit, trees=None) for fit in folds]

        mean, quantiles = _blended(predictions, anchor, weights.astype(np.float32)[wet.astype(int)])
        stretch = band_stretch(quantiles, changes + anchor[:, None], importance, wet)
        highest = float(np.nanmax(history.flow))
        blend = cls(sample.encoder, folds, weights, stretch, half_life, experience, highest)
        return blend, RootForecast(
            mean, widened(quantiles, stretch.astype(np.float32)[wet.astype(int)])
        )

    def _can_continue(
        self, history: TrainingHistory, allowed: list[str], experience: list[int]
    ) -> bool:
        """A warm start keeps the inputs' scaling, which suits only a history like the last."""
        return (
            self.encoder.tracker.site.inputs == history.site.inputs
            and self.encoder.sees_rain_ahead == (history.future_rain != "none")
            and bool(self.folds[0].network.hidden.size) == ("network" in allowed)
            and all(n <= _OUTGROWN_AT * m for n, m in zip(experience, self.experience, strict=True))
        )

    def forecast(self, tracked: TrackedState, outlook: Outlook) -> RootForecast:
        values, _, anchor = self.encoder.features(tracked, outlook)
        # In double precision, so that a row's result does not depend on the size of its batch.
        predictions = predict_averaged(self.folds, self.encoder.inputs(values).astype(float))
        weather = tracked.wet.astype(int)
        mean, quantiles = _blended(predictions, anchor, self.weights[weather])
        novelty = self._novelty(tracked)[:, None]
        lift = novelty * np.maximum(tracked.flow.lags[:, :1] - mean, 0)
        for_gaps = self._widening_for_gaps(tracked, outlook)[:, None]
        widening = for_gaps + _WIDER_IN_A_FIRST_STORM * novelty
        stretch = self.stretch[weather] * widening[..., None]
        return RootForecast(mean + lift, widened(quantiles + lift[..., None], stretch))

    def _novelty(self, tracked: TrackedState) -> Floats:
        """From 0 to 1 as flow rises beyond all that was seen by a model that has seen no storm.
        Its learners would expect a quick return to dry flow, so the last flow stands instead."""
        tracker = self.encoder.tracker
        if self.highest_flow > tracker.site.ats.threshold:
            return np.zeros(len(tracked.dry_spell))
        excess = tracker.flow(tracked.flow.lags[:, 0]) / self.highest_flow - 1
        return np.clip(excess / _WHOLLY_NEW_AT, 0, 1)

    def _widening_for_gaps(self, tracked: TrackedState, outlook: Outlook) -> Floats:
        """A factor on the bands for what is missing, beyond what the network has learnt of it."""
        site = self.encoder.tracker.site
        hours_unseen = np.maximum(tracked.flow.age - 1, 0) * site.step / HOUR
        widening = widening_for_outages(site, tracked.rain.age, (s.age for s in tracked.upstream))
        widening += np.minimum(_WIDER_PER_HOUR_WITHOUT_FLOW * hours_unseen, _WIDEST_WITHOUT_FLOW)
        if self.encoder.sees_rain_ahead:
            widening += _WIDER_WITHOUT_RAIN_AHEAD * np.isnan(outlook.rain[:, 0])
        return np.asarray(widening)

    def to_json(self) -> Json:
        return {
            "encoder": self.encoder.to_json(),
            "folds": [fold.to_json() for fold in self.folds],
            "weights": self.weights.tolist(),
            "stretch": self.stretch.tolist(),
            "half_life": self.half_life,
            "experience": self.experience,
            "highest_flow": self.highest_flow,
        }

    @classmethod
    def from_json(cls, stored: Json, site: Site) -> Self:
        encoder = Encoder.from_json(stored["encoder"], site)
        folds = [Learners.from_json(fold, len(encoder.gains)) for fold in stored["folds"]]
        weights, stretch = (np.array(stored[name], dtype=float) for name in ("weights", "stretch"))
        learnt = (stored[name] for name in ("half_life", "experience", "highest_flow"))
        return cls(encoder, folds, weights, stretch, *learnt)


def _blended(predictions: Predictions, anchor: Floats, weights: Floats) -> RootForecast:
    mean = anchor[:, None] + (predictions.means * weights).sum(axis=2)
    return RootForecast(mean, mean[..., None] + np.sort(predictions.bands, axis=2))


def _experience(history: TrainingHistory) -> list[int]:
    seen = [np.isfinite(history.flow), is_raining(history.rain, history.site.step)]
    seen += [*np.isfinite(history.steps.upstream[0].T), np.isfinite(history.outlook.rain[:, 0])]
    return [int(column.sum()) for column in seen]
