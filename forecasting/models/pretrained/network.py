"""A network that forecasts the change in flow at any lead: its quantiles, and its mean.

A trunk reads the situation once. A head then reads the trunk beside each lead's inputs, and gives a
weight for each guide, a spread, and how many spreads each output lies from the weighted guides.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from forecasting.arrays import Floats, Ints, Json
from forecasting.issued import LEVELS
from forecasting.models.adam import descend
from forecasting.models.packing import pack, unpack
from forecasting.models.pretrained.inputs import Inputs

OUTPUTS = len(LEVELS) + 1
"""The quantiles, then the mean."""
_TRUNK, _HEAD = (384, 256, 128), 96
_UNIT = 0.1
_MEAN_WEIGHT = 0.5
_LARGEST_EXPONENT = 5.0
_SHIPPED = "prior.npz"


class Examples(NamedTuple):
    inputs: Inputs
    changes: Floats
    """(rows, leads): what followed, as a share of the mean flow; NaN where unknown."""
    weights: Floats
    """(rows, leads): the inverse of a typical error, so that each kind of weather counts."""

    def rows(self, index: Ints) -> "Examples":
        return Examples(self.inputs.rows(index), self.changes[index], self.weights[index])

    def halved(self) -> "Examples":
        """With the inputs in half precision, for keeping many."""
        return self._replace(inputs=Inputs(*(part.astype(np.float16) for part in self.inputs)))

    def at_leads(self, columns: Ints) -> "Examples":
        situation, by_lead, guides = self.inputs
        inputs = Inputs(situation, by_lead[:, columns], guides[:, columns])
        return Examples(inputs, self.changes[:, columns], self.weights[:, columns])


@dataclass(frozen=True)
class PretrainedNetwork:
    layers: list[Floats]
    """Each has its bias as its last row: three of the trunk, the lead's, and two of the head."""
    scaling: list[Floats]
    """The centres and gains of the situation's features, and of the lead's."""

    @classmethod
    def untrained(cls, sample: Inputs, rng: np.random.Generator) -> Self:
        features = [part.reshape(-1, part.shape[-1]).astype(np.float32) for part in sample[:2]]
        shapes = [*pairwise((features[0].shape[1], *_TRUNK)), (features[1].shape[1], _TRUNK[-1])]
        shapes += [(_TRUNK[-1], _HEAD), (_HEAD, OUTPUTS + 1 + sample.guides.shape[-1])]
        layers = [np.vstack([rng.normal(0, n**-0.5, (n, m)), np.zeros(m)]) for n, m in shapes]
        layers[-1] *= 0.05
        layers[-1][-1, : len(LEVELS)] = np.arcsinh(ndtri(LEVELS))
        scaling = [np.array([part.mean(axis=0), 1 / (part.std(axis=0) + 0.1)]) for part in features]
        return cls([layer.astype(np.float32) for layer in layers], scaling)

    def predict(self, inputs: Inputs, precision: type = np.float32) -> Floats:
        """(issues, leads, OUTPUTS). Only in double precision is a row's result the same in any
        batch."""
        outputs = self._forward(inputs, precision)[0]
        outputs[..., :-1].sort(axis=2)
        return outputs

    def _forward(self, inputs: Inputs, precision: type) -> tuple[Floats, list[Floats]]:
        """The outputs; and what went into each layer, and came out of the last."""
        rows, leads = inputs.guides.shape[:2]
        situation, by_lead = (
            (part.reshape(-1, part.shape[-1]).astype(precision) - centres) * gains
            for part, (centres, gains) in zip(inputs, self.scaling, strict=False)
        )
        seen = [situation]
        for layer in self.layers[:2]:
            seen.append(_rectified(_through(layer, seen[-1])))
        joined = _through(self.layers[3], by_lead).reshape(rows, leads, -1)
        joined += _through(self.layers[2], seen[-1])[:, None]
        seen += [by_lead, _rectified(joined).reshape(rows * leads, -1)]
        seen.append(_rectified(_through(self.layers[4], seen[-1])))
        raw = _through(self.layers[5], seen[-1]).reshape(rows, leads, -1)
        exponents = raw[..., : OUTPUTS + 1].clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        centre = np.einsum("ilk,ilk->il", raw[..., OUTPUTS + 1 :], inputs.guides)[..., None]
        offsets = _UNIT * np.exp(exponents[..., -1:]) * np.sinh(exponents[..., :-1])
        return centre + offsets, [*seen, exponents]

    def loss_and_slopes(self, examples: Examples) -> tuple[float, list[Floats]]:
        """Of the weighted pinball loss of the quantiles, plus Huber's loss of the mean."""
        outputs, (*seen, exponents) = self._forward(examples.inputs, self.layers[0].dtype.type)
        is_known = np.isfinite(examples.changes)
        weights = (examples.weights.astype(outputs.dtype) * is_known)[..., None]
        errors = (outputs - np.nan_to_num(examples.changes)[..., None]) * weights
        slope: Floats = (errors > 0) - np.append(LEVELS, 0).astype(outputs.dtype)
        slope[..., -1] = _MEAN_WEIGHT * errors[..., -1].clip(-6, 6)
        loss = (slope * errors).sum() - (slope[..., -1] ** 2).sum() / (2 * _MEAN_WEIGHT)
        slope *= weights / is_known.size

        spread = slope * (_UNIT * np.exp(exponents[..., -1:]))
        by_exponent = np.dstack(
            [spread * np.cosh(exponents[..., :-1]), (spread * np.sinh(exponents[..., :-1])).sum(2)]
        )
        by_exponent *= np.abs(exponents) < _LARGEST_EXPONENT
        back = np.dstack([by_exponent, slope.sum(axis=2, keepdims=True) * examples.inputs.guides])
        back, slopes = back.reshape(is_known.size, -1), []
        for k in range(len(self.layers) - 1, -1, -1):
            slopes.append(np.vstack([seen[k].T @ back, back.sum(axis=0)]))
            if k == 3:  # the lead's layer and the trunk's last were added together
                back = back.reshape(*is_known.shape, -1).sum(axis=1)
            elif k:
                back = back @ self.layers[k][:-1].T
                back *= seen[k] > 0
        return float(loss / is_known.size), slopes[::-1]

    def trained(self, batches: Iterable[Examples], count: int, rate: float, decay: float) -> Self:
        network = replace(self, layers=[layer.copy() for layer in self.layers])
        slopes = (network.loss_and_slopes(batch)[1] for batch in batches)
        descend(network.layers, slopes, count, rate, decay)
        return network

    def rounded(self) -> Self:
        """To half precision, in which it is stored."""
        layers = [layer.astype(np.float16).astype(np.float32) for layer in self.layers]
        return replace(self, layers=layers)

    def to_json(self) -> Json:
        layers = [pack(layer.astype(np.float16)) for layer in self.layers]
        return {"layers": layers, "scaling": [pack(part) for part in self.scaling]}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        layers = [unpack(layer).astype(np.float32) for layer in stored["layers"]]
        return cls(layers, [unpack(part) for part in stored["scaling"]])

    def save(self, path: Path) -> None:
        with path.open("wb") as file:
            np.savez(file, *(layer.astype(np.float16) for layer in self.layers), *self.scaling)

    @classmethod
    def load(cls, path: Path | None = None) -> Self:
        """By default, the weights that this release ships."""
        with (path or files(__package__) / _SHIPPED).open("rb") as file, np.load(file) as stored:
            arrays = [array.astype(np.float32) for array in stored.values()]
        return cls(arrays[:-2], arrays[-2:])


def _through(layer: Floats, values: Floats) -> Floats:
    out = values @ layer[:-1]
    out += layer[-1]
    return np.asarray(out)


def _rectified(values: Floats) -> Floats:
    return np.asarray(np.maximum(values, 0, out=values))
