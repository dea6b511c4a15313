"""AdamW (Loshchilov and Hutter 2019), at a rate that rises and then falls to nothing."""

from collections.abc import Iterable

import numpy as np

from forecasting.arrays import Floats


def descend(
    layers: list[Floats], slopes: Iterable[list[Floats]], count: int, rate: float, decay: float
) -> None:
    """Take `count` steps, in place. `slopes` is read lazily, so it sees each step's layers."""
    momenta, variances = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    usual_size = np.inf
    for done, gradient in zip(range(1, count + 1), slopes, strict=False):
        size = float(np.sqrt(sum(np.vdot(slope, slope) for slope in gradient))) + 1e-12
        damping = min(1, 2 * usual_size / size)  # one freak storm must not undo the rest
        usual_size = size if done == 1 else 0.95 * usual_size + 0.05 * size * damping
        now = rate * min(done / (0.03 * count + 3), 1 - (done - 1) / count)
        step = now * (1 - 0.99**done) ** 0.5 / (1 - 0.9**done)
        for layer, slope, momentum, variance in zip(
            layers, gradient, momenta, variances, strict=True
        ):
            slope = slope * damping + 1e-12  # keeps a dead unit's moments from going denormal
            momentum += 0.1 * (slope - momentum)
            variance += 0.01 * (slope * slope - variance)
            layer *= 1 - now * decay
            layer -= step * momentum / (np.sqrt(variance) + 1e-7)
