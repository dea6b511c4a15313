"""Johnson's SU distribution, placed by its mean so that a point forecast is one product."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri

from forecasting.arrays import Floats, Ints
from forecasting.issued import LEVELS
from forecasting.models.base import Forecast
from forecasting.models.draws import normal_draws

SKEW_LIMIT = 1.5
LEAST_TAIL, TAIL_RANGE = 0.05, 3.0
LEAST_SCALE = 1e-3
"""In standard deviations of flow. Without it, a pump at a fixed rate has infinite likelihood."""
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class JohnsonSU:
    """`location + scale * sinh((z - skew) / tail)` for a standard normal z. Arrays broadcast."""

    mean: Floats
    scale: Floats
    skew: Floats
    """Negative for a long upper tail."""
    tail: Floats
    """Smaller is heavier."""

    @classmethod
    def linked(cls, mean: Floats, scale: Floats, skew: Floats, tail: Floats) -> "JohnsonSU":
        """From unbounded predictors: a softplus for the scale, and sigmoids for the shape."""
        softplus = np.maximum(scale, 0) + np.log1p(np.exp(-np.abs(scale)))
        return cls(
            mean,
            LEAST_SCALE + softplus,
            SKEW_LIMIT * np.tanh(skew / 2),
            LEAST_TAIL + TAIL_RANGE * expit(tail),
        )

    @property
    def location(self) -> Floats:
        return self.mean + self.scale * np.exp(0.5 / self.tail**2) * np.sinh(self.skew / self.tail)

    def normal_scores(self, values: Floats) -> Floats:
        return self.skew + self.tail * np.arcsinh((values - self.location) / self.scale)

    def at_scores(self, scores: Floats) -> Floats:
        """The values at normal scores, which add a last axis and set the precision."""
        location, scale, skew, tail = (
            np.asarray(part, dtype=scores.dtype)[..., None]
            for part in (self.location, self.scale, self.skew, self.tail)
        )
        return location + scale * np.sinh((scores - skew) / tail)

    def forecast(self, copula: Floats, seeds: Ints, paths: int, ceiling: Floats) -> Forecast:
        """Of flow at (issues, leads), with the leads joined into paths by a Gaussian copula."""
        scores = copula.astype(np.float32) @ normal_draws(seeds, len(copula), paths)
        return Forecast(
            self.mean,
            np.clip(self.at_scores(ndtri(LEVELS)), 0, ceiling),
            np.clip(self.at_scores(scores), 0, ceiling.astype(np.float32)),
        )

    def loss(self, values: Floats) -> tuple[Floats, tuple[Floats, Floats, Floats, Floats]]:
        """The negative log density, and its derivatives by the four predictors of `linked`."""
        scale, skew, tail = self.scale, self.skew, self.tail
        growth = np.exp(0.5 / tail**2)
        shift, shift_slope = growth * np.sinh(skew / tail), growth * np.cosh(skew / tail) / tail
        error = (values - self.mean) / scale
        reduced = error - shift
        stretch = np.sqrt(1 + reduced**2)
        angle = np.arcsinh(reduced)
        score = skew + tail * angle
        loss = np.log(scale * stretch / tail) + 0.5 * score**2 + _LOG_ROOT_TWO_PI

        by_reduced = (reduced / stretch + score * tail) / stretch
        by_scale = (1 - by_reduced * error) / scale
        by_skew = score - by_reduced * shift_slope
        by_tail = (
            score * angle - 1 / tail + by_reduced * (shift / tail**3 + shift_slope * skew / tail)
        )
        share = (tail - LEAST_TAIL) / TAIL_RANGE
        return loss, (
            -by_reduced / scale,
            -by_scale * np.expm1(LEAST_SCALE - scale),
            by_skew * (SKEW_LIMIT - skew**2 / SKEW_LIMIT) / 2,
            by_tail * TAIL_RANGE * share * (1 - share),
        )


def copula_of(scores: Floats) -> Floats:
    """The Cholesky factor of the correlation between the leads' normal scores. Unknown ones count
    as zero, which keeps the matrix positive definite."""
    scores = np.nan_to_num(scores - np.nanmean(scores, axis=0)).astype(np.float64)
    covariance = scores.T @ scores / len(scores) + 1e-6 * np.eye(scores.shape[1])
    spread = np.sqrt(np.diag(covariance))
    return np.linalg.cholesky(covariance / np.outer(spread, spread))
