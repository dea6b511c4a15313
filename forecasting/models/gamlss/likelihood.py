"""Fit one lead's Johnson SU by its likelihood, with a squared-error term that steadies the mean."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

from forecasting.arrays import Floats
from forecasting.models.johnson import LEAST_SCALE, JohnsonSU

# Ridge penalties, for each row. The mean's draws it towards the LASSO's estimate.
_MEAN_RIDGE, _SCALE_RIDGE, _SKEW_RIDGE = 0.5, 0.01, 0.01
_SKEW_CURVATURE = 0.1
_TAIL_PREDICTOR_RANGE = (-1.2, 5.0)
"""Keeps the tail above 0.74. Below that, the mean is set by flows that no pipe could carry."""
_MOST_ITERATIONS = 60


@dataclass(frozen=True)
class Coefficients:
    """Each vector starts with its intercept."""

    mean: Floats
    scale: Floats
    skew: Floats
    tail: float

    @classmethod
    def around(cls, mean: Floats, errors: Floats, band_features: int) -> "Coefficients":
        """A symmetric distribution of constant width."""
        scale = np.zeros(band_features)
        scale[0] = np.log(np.expm1(max(np.abs(errors).mean(), LEAST_SCALE)))
        return cls(mean, scale, np.zeros(band_features), 0.0)

    def distribution(self, features: Floats, band_features: Floats) -> JohnsonSU:
        kind = features.dtype
        return JohnsonSU.linked(
            features @ self.mean.astype(kind),
            band_features @ self.scale.astype(kind),
            band_features @ self.skew.astype(kind),
            np.asarray(self.tail, dtype=kind),
        )


def maximise_likelihood(
    features: Floats,
    band_features: Floats,
    target: Floats,
    weights: Floats,
    start: Coefficients,
    mse_weight: float,
) -> Coefficients:
    """Both sets of features are standardised, after a column of ones. `weights` sum to one."""
    starts = (start.mean, start.scale, start.skew)
    anchors = (start.mean, np.zeros_like(start.scale), np.zeros_like(start.skew))
    ridges = [
        np.r_[1e-9, np.full(len(part) - 1, ridge)]
        for part, ridge in zip(starts, (_MEAN_RIDGE, _SCALE_RIDGE, _SKEW_RIDGE), strict=True)
    ]
    # Clipped features are nearly collinear, so search where the curvature is close to one.
    precision = 1 / start.distribution(features, band_features).scale ** 2
    band_gram = _gram(band_features, weights)
    curvatures = (
        _gram(features, weights * (precision + 2 * mse_weight)),
        band_gram,
        _SKEW_CURVATURE * band_gram,
    )
    whiteners = [_whitener(c + np.diag(r)) for c, r in zip(curvatures, ridges, strict=True)]
    edges = np.cumsum([len(part) for part in starts])

    def at(position: Floats) -> Coefficients:
        moves = np.split(position, edges)
        mean, scale, skew = (s + w @ m for s, w, m in zip(starts, whiteners, moves, strict=False))
        return Coefficients(mean, scale, skew, float(position[-1]))

    def objective(position: Floats) -> tuple[float, Floats]:
        trial = at(position)
        distribution = trial.distribution(features, band_features)
        losses, (by_mean, by_scale, by_skew, by_tail) = distribution.loss(target)
        errors = distribution.mean - target
        value = np.sum(weights * (losses + mse_weight * errors**2), dtype=np.float64)
        slopes = (
            (weights * (by_mean + 2 * mse_weight * errors)) @ features,
            (weights * by_scale) @ band_features,
            (weights * by_skew) @ band_features,
        )
        gradient = []
        for part, anchor, ridge, slope, whitener in zip(
            (trial.mean, trial.scale, trial.skew), anchors, ridges, slopes, whiteners, strict=True
        ):
            value += 0.5 * ridge @ (part - anchor) ** 2
            gradient.append((slope + ridge * (part - anchor)) @ whitener)
        return float(value), np.concatenate([*gradient, [weights @ by_tail]])

    result = minimize(
        objective,
        np.r_[np.zeros(edges[-1]), start.tail],
        jac=True,
        method="L-BFGS-B",
        bounds=[(None, None)] * edges[-1] + [_TAIL_PREDICTOR_RANGE],
        options={"maxiter": _MOST_ITERATIONS, "ftol": 2e-5},
    )
    return at(result.x)


def _gram(features: Floats, weights: Floats) -> Floats:
    weighted = features * np.sqrt(weights)[:, None]
    return (weighted.T @ weighted).astype(np.float64)


def _whitener(curvature: Floats) -> Floats:
    identity = np.eye(len(curvature))
    rounding = 1e-6 * np.trace(curvature) * identity  # the Gram matrix is in single precision
    return np.asarray(solve_triangular(cholesky(curvature + rounding), identity))
