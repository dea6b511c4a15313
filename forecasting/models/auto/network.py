"""A small neural network that gives the quantiles and the mean of the change in root flow.

A year holds only some dozens of storms, so it is kept from learning them by heart: by dropout
(Srivastava et al. 2014), by weight decay, and by scaling each example's flows and rain at random.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from forecasting.arrays import Floats, Ints, Json, kernel
from forecasting.issued import LEVELS, MEDIAN
from forecasting.models.auto.features import FLOW, OTHER, RAIN, UPSTREAM
from forecasting.models.auto.training_set import TrainingSet
from forecasting.models.packing import pack, unpack

OUTPUTS = len(LEVELS) + 1
"""For each lead: the quantiles, then the mean."""
BATCH = 256
_UNIT = 0.2
_RATE, _DECAY, _DROPOUT = 4e-3, 0.7, 0.3
_JITTER = {FLOW: 0.06, UPSTREAM: 0.05, RAIN: 0.15, OTHER: 0.0}
_MEAN_WEIGHT, _LARGEST_ERROR = 1.6, 3.0


@dataclass(frozen=True)
class Network:
    """One rectified layer beside a linear path. Without units it is linear quantile regression."""

    hidden: Floats
    """(features and a constant, units)"""
    output: Floats
    """(features, a constant and units, leads * OUTPUTS)"""

    @classmethod
    def untrained(cls, features: int, units: int, leads: int, rng: np.random.Generator) -> Self:
        hidden = rng.normal(0, features**-0.5, (features + 1, units))
        output = np.zeros((features + 1 + units, leads, OUTPUTS))
        output[features, :, :-1] = LEVELS - 0.5
        return cls(hidden.astype(np.float32), output.reshape(len(output), -1).astype(np.float32))

    def predict(self, inputs: Floats) -> Floats:
        """(rows, leads, OUTPUTS), in the precision of `inputs`."""
        inputs = np.column_stack([inputs, np.ones(len(inputs), inputs.dtype)])
        outputs = np.column_stack([inputs, np.maximum(inputs @ self.hidden, 0)]) @ self.output
        return _UNIT * outputs.reshape(len(inputs), outputs.shape[1] // OUTPUTS, OUTPUTS)

    def trained(self, sample: TrainingSet, batches: Ints, rng: np.random.Generator) -> Self:
        """After an AdamW step (Loshchilov and Hutter 2019) on each batch of the sample's rows."""
        hidden, output = self.hidden.copy(), self.output.copy()
        moments = [np.zeros((2, layer.size), dtype=np.float32) for layer in (hidden, output)]
        terms, units = hidden.shape
        kept = ((rng.random((8 * BATCH, units)) > _DROPOUT) / (1 - _DROPOUT)).astype(np.float32)
        zeros = -sample.encoder.centres * sample.encoder.gains
        jitter = np.array([_JITTER[source] for source in range(OTHER + 1)], dtype=np.float32)
        inputs, active = np.ones((BATCH, terms), dtype=np.float32), np.empty_like(kept[:BATCH])
        for done, rows in enumerate(batches, start=1):
            scales = 1 + jitter * rng.standard_normal((BATCH, len(jitter)), dtype=np.float32)
            scales[:, [UPSTREAM, RAIN]] *= scales[:, [FLOW]]
            _gather(sample.inputs, rows, scales, sample.sources, zeros, inputs)
            gates = kept[rng.integers(7 * BATCH) :][:BATCH] * (
                np.matmul(inputs, hidden, out=active) > 0
            )
            active *= gates
            error = inputs @ output[:terms]
            error += active @ output[terms:]
            _loss_slope(error, sample.anchor, sample.changes, rows, scales)
            gates *= error @ output[terms:].T
            slopes = inputs.T @ gates, np.concatenate([inputs.T @ error, active.T @ error])
            share = done / len(batches)
            rate = _RATE * min(share / 0.05, 1.02 - share)
            for layer, slope, moment in zip((hidden, output), slopes, moments, strict=True):
                _adam(layer.ravel(), slope.ravel(), moment[0], moment[1], rate, done)
        return type(self)(hidden, output)

    def to_json(self) -> Json:
        return {name: pack(array) for name, array in vars(self).items()}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(**{name: unpack(array) for name, array in stored.items()})


@kernel
def _gather(
    table: Floats, rows: Ints, scales: Floats, sources: Ints, zeros: Floats, out: Floats
) -> None:
    for i in range(len(rows)):
        for k in range(len(zeros)):
            out[i, k] = zeros[k] + (table[rows[i], k] - zeros[k]) * scales[i, sources[k]]


@kernel
def _loss_slope(
    outputs: Floats, anchors: Floats, changes: Floats, rows: Ints, scales: Floats
) -> None:
    """Replace each output by the slope of its loss in flow: pinball, or Huber's for the mean."""
    for i in range(len(rows)):
        anchor = anchors[rows[i]] * scales[i, FLOW]
        for lead in range(changes.shape[1]):
            change, at = changes[rows[i], lead] * scales[i, FLOW], lead * OUTPUTS
            if np.isnan(change):
                for k in range(OUTPUTS):
                    outputs[i, at + k] = 0
                continue
            size = max(anchor + _UNIT * outputs[i, at + MEDIAN], 0.7)
            for k in range(OUTPUTS - 1):
                outputs[i, at + k] = size * ((_UNIT * outputs[i, at + k] > change) - LEVELS[k])
            mean = anchor + _UNIT * outputs[i, at + OUTPUTS - 1]
            error = mean * abs(mean) - (anchor + change) ** 2
            error = min(max(error, -_LARGEST_ERROR), _LARGEST_ERROR)
            outputs[i, at + OUTPUTS - 1] = _MEAN_WEIGHT * size * error


@kernel
def _adam(
    weights: Floats, slopes: Floats, momentum: Floats, variance: Floats, rate: float, done: int
) -> None:
    step, keep = np.float32(rate * np.sqrt(1 - 0.99**done)), np.float32(1 - rate * _DECAY)
    fast, slow, floor = np.float32(0.1), np.float32(0.01), np.float32(1e-3)
    for i in range(len(weights)):
        slope = slopes[i] + np.float32(1e-8)  # keeps a dead unit's moments from going denormal
        momentum[i] += fast * (slope - momentum[i])
        variance[i] += slow * (slope * slope - variance[i])
        weights[i] = keep * weights[i] - step * momentum[i] / (np.sqrt(variance[i]) + floor)
