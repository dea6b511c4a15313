"""One LSTM layer (Hochreiter and Schmidhuber 1997), and a Johnson SU for each lead on top."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from forecasting.arrays import Floats
from forecasting.models.johnson import JohnsonSU

_MSE_WEIGHT = 10.0
"""As in the paper's GAMLSS. Likelihood alone would take a storm for an outlier."""
_TAIL_PREDICTOR_RANGE = (-1.0, 5.0)


@dataclass(frozen=True)
class Network:
    layers: list[Floats]
    """The gates', from the inputs and the units; the head's; and the tail's one predictor. The
    first two end in their bias. The gates are input, forget and output, and then the candidate."""

    @classmethod
    def untrained(cls, inputs: int, units: int, leads: int, rng: np.random.Generator) -> Self:
        gates = rng.normal(0, (inputs + units) ** -0.5, (inputs + units + 1, 4 * units))
        gates[-1] = np.repeat([0, 1, 0, 0], units)
        head = rng.normal(0, 0.1 * units**-0.5, (units + 1, 3 * leads))
        head[-1] = np.repeat([0, -1.5, 0], leads)
        return cls([layer.astype(np.float32) for layer in (gates, head, np.zeros(1))])

    @property
    def units(self) -> int:
        return len(self.layers[1]) - 1

    def distribution(self, inputs: Floats) -> JohnsonSU:
        """Of (rows, leads), from (rows, steps, features) with the oldest step first."""
        return self._head(self._run(inputs)[0])

    def _head(self, hidden: Floats) -> JohnsonSU:
        _, head, tail = self.layers
        mean, scale, skew = np.split(hidden @ head[:-1] + head[-1], 3, axis=1)
        return JohnsonSU.linked(mean, scale, skew, tail.clip(*_TAIL_PREDICTOR_RANGE))

    def _run(self, inputs: Floats) -> tuple[Floats, list[tuple[Floats, ...]]]:
        """The last hidden state, and what the way back needs of each step."""
        weights, units = self.layers[0], self.units
        trail: list[tuple[Floats, ...]] = []
        hidden = cell = np.zeros((len(inputs), units), inputs.dtype)
        for now in inputs.swapaxes(0, 1):
            seen = np.hstack([now, hidden])
            sums = seen @ weights[:-1] + weights[-1]
            gates, candidate = 0.5 + 0.5 * np.tanh(sums[:, :-units] / 2), np.tanh(sums[:, -units:])
            admit, keep, emit = np.split(gates, 3, axis=1)
            before, cell = cell, keep * cell + admit * candidate
            squashed = np.tanh(cell)
            hidden = emit * squashed
            trail.append((seen, gates, candidate, before, squashed))
        return hidden, trail

    def loss_and_slopes(
        self, inputs: Floats, targets: Floats, kept: Floats | float = 1.0
    ) -> tuple[float, list[Floats]]:
        """Over the targets that are not NaN. `kept` multiplies the last hidden state: dropout."""
        weights, head, tail = self.layers
        hidden, trail = self._run(inputs)
        hidden = hidden * kept
        fitted, known = self._head(hidden), np.isfinite(targets)
        share, targets = (known / max(known.sum(), 1)).astype(inputs.dtype), np.nan_to_num(targets)
        losses, (by_mean, by_scale, by_skew, by_tail) = fitted.loss(targets)
        errors = fitted.mean - targets
        loss = float((share * (losses + _MSE_WEIGHT * errors**2)).sum())
        by_mean = by_mean + 2 * _MSE_WEIGHT * errors
        back = np.hstack([share * by_mean, share * by_scale, share * by_skew]).astype(inputs.dtype)
        of_head = np.vstack([hidden.T @ back, back.sum(axis=0)])
        of_tail = (share * by_tail).sum() * (tail == tail.clip(*_TAIL_PREDICTOR_RANGE))

        by_hidden, of_weights = back @ head[:-1].T * kept, np.zeros_like(weights)
        by_cell = np.zeros_like(by_hidden)
        for seen, gates, candidate, before, squashed in reversed(trail):
            admit, keep, emit = np.split(gates, 3, axis=1)
            by_cell = by_cell + by_hidden * emit * (1 - squashed**2)
            by_gates = np.hstack([by_cell * candidate, by_cell * before, by_hidden * squashed])
            back = np.hstack([by_gates * gates * (1 - gates), by_cell * admit * (1 - candidate**2)])
            of_weights[:-1] += seen.T @ back
            of_weights[-1] += back.sum(axis=0)
            by_hidden, by_cell = back @ weights[-1 - self.units : -1].T, by_cell * keep
        return loss, [of_weights, of_head, of_tail.astype(tail.dtype)]
