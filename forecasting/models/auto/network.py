"""A small neural network that gives the mean and the quantiles of the change in root flow."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from forecasting.arrays import Floats, Ints, kernel
from forecasting.models.base import LEVELS

OUTPUTS = len(LEVELS) + 1
"""For each lead: the quantiles, then the mean."""
BATCH = 256
H = dict(lr=4e-3, wd=2.0, mse=1.0, huber=1.0, noise=0.0, out=0.1, pw=1.0)


@dataclass(frozen=True)
class Network:
    """Rectified layers, and a linear path from the inputs straight to the outputs."""

    sizes: tuple[int, ...]
    weights: Floats
    """Every layer's matrix and bias, and the linear path, in one float32 vector."""

    @classmethod
    def untrained(cls, sizes: tuple[int, ...], rng: np.random.Generator) -> Self:
        count = sum((n + 1) * m for n, m in pairwise(sizes)) + sizes[0] * sizes[-1]
        network = cls(sizes, np.zeros(count, dtype=np.float32))
        layers, _ = _layers(sizes, network.weights)
        for matrix, _ in layers[:-1]:
            matrix[:] = rng.normal(0, len(matrix) ** -0.5, matrix.shape)
        layers[-1][1].reshape(-1, OUTPUTS)[:, :-1] = 2 * (LEVELS - 0.5)
        return network

    def predict(self, inputs: Floats) -> Floats:
        """(rows, leads, OUTPUTS), in the precision of `inputs`."""
        layers, direct = _layers(self.sizes, self.weights.astype(inputs.dtype, copy=False))
        return H["out"] * _forward(layers, direct, inputs)[-1].reshape(len(inputs), -1, OUTPUTS)

    def trained(
        self, inputs: Floats, last: Floats, targets: Floats, batches: Ints, rate=1.0
    ) -> Self:
        """After one AdamW step (Loshchilov and Hutter 2019) on each row of `batches`."""
        weights = self.weights.copy()
        gradient, momentum, variance = np.zeros((3, len(weights)), dtype=np.float32)
        layers, direct = _layers(self.sizes, weights)
        slopes, direct_slope = _layers(self.sizes, gradient)
        rng = np.random.default_rng(int(batches[0, 0]))
        noise = rng.standard_normal(
            (4096 + batches.shape[1], inputs.shape[1]), dtype=np.float32
        ) * np.float32(H["noise"])
        for done, rows in enumerate(batches):
            x = inputs[rows]
            if H["noise"]:
                o = rng.integers(4096)
                x += noise[o : o + len(x)]
            *activations, error = _forward(layers, direct, x)
            _loss_slope(error, last[rows], targets[rows], H["out"], H["mse"], H["huber"], H["pw"])
            np.matmul(activations[0].T, error, out=direct_slope)
            for depth in reversed(range(len(layers))):
                np.matmul(activations[depth].T, error, out=slopes[depth][0])
                error.sum(axis=0, out=slopes[depth][1])
                if depth:
                    error = error @ layers[depth][0].T
                    error *= activations[depth] > 0
            share = (done + 1) / len(batches)
            step = rate * H["lr"] * min(share / 0.05, 1.02 - share)
            _adam(weights, gradient, momentum, variance, step, H["wd"], 1 - 0.99 ** (done + 1))
        return type(self)(self.sizes, weights)


def _layers(sizes: tuple[int, ...], vector: Floats) -> tuple[list[tuple[Floats, Floats]], Floats]:
    layers, at = [], 0
    for n, m in pairwise(sizes):
        block = vector[at : at + (n + 1) * m].reshape(n + 1, m)
        layers.append((block[:-1], block[-1]))
        at += block.size
    return layers, vector[at:].reshape(sizes[0], sizes[-1])


def _forward(layers: list[tuple[Floats, Floats]], direct: Floats, inputs: Floats) -> list[Floats]:
    activations = [inputs]
    for depth, (matrix, bias) in enumerate(layers, start=1):
        values = activations[-1] @ matrix
        values += bias
        if depth < len(layers):
            values *= values > 0
        activations.append(values)
    activations[-1] += inputs @ direct
    return activations


@kernel
def _loss_slope(
    outputs: Floats, last: Floats, targets: Floats, unit: float, mse: float, huber: float, pw: float
) -> None:
    """Replace each output by the slope of its loss: pinball, or squared error for the mean."""
    for row in range(len(targets)):
        for lead in range(targets.shape[1]):
            target, at = targets[row, lead], lead * OUTPUTS
            known = 0.0 if np.isnan(target) else 1.0
            change = (target - last[row]) / unit if known else 0.0
            size = known * max(last[row] + unit * outputs[row, at + 3], 0.7)
            for k in range(OUTPUTS - 1):
                outputs[row, at + k] = size * ((outputs[row, at + k] > change) - LEVELS[k])
            mean = last[row] + unit * outputs[row, at + OUTPUTS - 1]
            error = mean * abs(mean) - target * target if known else 0.0
            outputs[row, at + OUTPUTS - 1] = 4 * mse * size * min(max(error, -huber), huber)


@kernel
def _adam(
    weights: Floats,
    gradient: Floats,
    momentum: Floats,
    variance: Floats,
    rate: float,
    decay: float,
    seen: float,
) -> None:
    step, keep = np.float32(rate * np.sqrt(seen)), np.float32(1 - rate * decay)
    fast, slow, tiny = np.float32(0.1), np.float32(0.01), np.float32(1e-8)
    for i in range(len(weights)):
        slope = gradient[i] + tiny  # keeps a dead unit's moments from becoming denormal
        momentum[i] += fast * (slope - momentum[i])
        variance[i] += slow * (slope * slope - variance[i])
        weights[i] = keep * weights[i] - step * momentum[i] / (
            np.sqrt(variance[i]) + np.float32(1e-3)
        )
