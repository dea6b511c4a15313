"""The learners, each fitted once for every fold on the rest of the history.

Live, the folds' fits are averaged. In training, each row is forecast by the one fit that never saw
it, so weights, bands and alert levels are learnt on the whole history and still out of sample.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from forecasting.arrays import Floats, Ints, Json
from forecasting.models.auto.features import knots
from forecasting.models.auto.linear import fit_linear, predict_linear
from forecasting.models.auto.network import BATCH, Network
from forecasting.models.auto.training_set import TrainingSet
from forecasting.models.auto.trees import Trees
from forecasting.models.packing import pack, unpack
from forecasting.site import MINUTE

_UNITS = 192
_MOST_BATCHES, _BATCHES_PER_ROOT_ROW, _WARM_SHARE = 1000, 6.0, 0.4
_TREE_ROWS = 10_000
_GUIDE_LEADS = np.array([30, 60, 110]) * MINUTE
_WET_EMPHASIS = 4.0


class Predictions(NamedTuple):
    """Changes in root flow."""

    bands: Floats
    """(issues, knots, LEVELS), about the network's mean."""
    means: Floats
    """(issues, knots, LEARNERS). One that was not fitted repeats the network's."""


@dataclass(frozen=True)
class Learners:
    network: Network
    trees: Trees | None
    linear: Floats

    @classmethod
    def fit(
        cls, sample: TrainingSet, weights: Floats, fold: int, allowed: list[str], start: Self | None
    ) -> Self:
        rng, site = np.random.default_rng([fold, len(weights)]), sample.encoder.tracker.site
        weights, leads = weights * sample.outside(fold), knots(site)

        effective_rows = weights.sum() ** 2 / np.sum(weights**2)
        count = min(_MOST_BATCHES, _BATCHES_PER_ROOT_ROW * np.sqrt(effective_rows))
        if start:
            network, count = start.network, count * _WARM_SHARE
        else:
            units = _UNITS * ("network" in allowed)
            network = Network.untrained(sample.inputs.shape[1], units, len(leads), rng)
        batches = _evenly_drawn(weights, int(count + 1) * BATCH, rng)
        network = network.trained(sample, rng.permutation(batches).reshape(-1, BATCH), rng)

        weights *= sample.complete
        rows, repeats = np.unique(_evenly_drawn(weights, 2 * _TREE_ROWS, rng), return_counts=True)
        linear, trees = fit_linear(sample, rows, repeats.astype(float)), None
        if "trees" in allowed:
            weights *= sample.size * np.where(sample.wet, _WET_EMPHASIS, 1)
            drawn = _evenly_drawn(weights, min(_TREE_ROWS, int(effective_rows)), rng)
            rows, repeats = np.unique(drawn, return_counts=True)
            guides = [int(np.abs(leads * site.step - lead).argmin()) for lead in _GUIDE_LEADS]
            inputs, changes = sample.inputs[rows], sample.changes[rows]
            trees = Trees.fit(inputs, changes, repeats.astype(np.float32), guides, fold)
        return cls(network, trees, linear)

    def predict(self, inputs: Floats) -> Predictions:
        outputs = self.network.predict(inputs)
        mean = outputs[..., -1]
        trees = self.trees.predict(inputs.astype(np.float32, copy=False)) if self.trees else mean
        means = np.stack([mean, trees, predict_linear(self.linear, inputs)], axis=2)
        return Predictions(outputs[..., :-1] - mean[..., None], means)

    def to_json(self) -> Json:
        trees = self.trees and self.trees.to_json()
        return {"network": self.network.to_json(), "trees": trees, "linear": pack(self.linear)}

    @classmethod
    def from_json(cls, stored: Json, features: int) -> Self:
        trees = stored["trees"] and Trees.from_json(stored["trees"], features)
        return cls(Network.from_json(stored["network"]), trees, unpack(stored["linear"]))


def _evenly_drawn(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Rows in proportion to their weights, by systematic sampling."""
    total = np.cumsum(weights)
    return np.searchsorted(total, (np.arange(count) + rng.uniform(0.01, 0.99)) * total[-1] / count)


def predict_averaged(folds: list[Learners], inputs: Floats) -> Predictions:
    bands, means = zip(*(fold.predict(inputs) for fold in folds), strict=True)
    return Predictions(np.mean(bands, axis=0), np.mean(means, axis=0))


def predict_held_out(folds: list[Learners], sample: TrainingSet) -> Predictions:
    """For the real rows."""
    of_row = sample.folds[sample.real]
    rows = [np.flatnonzero(of_row == fold) for fold in range(len(folds))]
    parts = [fit.predict(sample.inputs[own]) for fit, own in zip(folds, rows, strict=True)]
    order = np.argsort(np.concatenate(rows))
    return Predictions(*(np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True)))
