"""A direct ridge regression for each lead, and the look-back that it shows to suit the site."""

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.models.auto.training_set import TrainingSet
from forecasting.site import DAY

HALF_LIVES = np.array([360, 180, 90, 45]) * DAY
_PENALTY = 0.01
_PERIOD = 14 * DAY
_PERIODS_JUDGED = 13


def _moments(sample: TrainingSet, rows: Ints, weights: Floats) -> Floats:
    """Weighted products of the inputs, a constant and the changes."""
    table = np.column_stack([sample.inputs[rows], np.ones(len(rows)), sample.changes[rows]])
    table *= np.sqrt(weights * sample.size[rows])[:, None]
    return table.T @ table


def _solve(moments: Floats, terms: int) -> Floats:
    ridge = _PENALTY * moments[terms - 1, terms - 1] * np.eye(terms)
    return np.linalg.solve(moments[:terms, :terms] + ridge, moments[:terms, terms:])


def fit_linear(sample: TrainingSet, rows: Ints, weights: Floats) -> Floats:
    """(features and a constant, knots)"""
    return _solve(_moments(sample, rows, weights), sample.inputs.shape[1] + 1).astype(np.float32)


def predict_linear(coefficients: Floats, inputs: Floats) -> Floats:
    return np.asarray(inputs @ coefficients[:-1] + coefficients[-1])


def choose_half_life(sample: TrainingSet) -> int:
    """The one whose fits best forecast the fortnight that followed, over the last half year."""
    rows = np.flatnonzero(sample.complete[sample.real])
    ages = (sample.times[-1] - sample.times[rows]) // _PERIOD
    periods, terms = np.unique(ages), sample.inputs.shape[1] + 1
    by_period = (rows[ages == age] for age in periods)
    moments = np.array([_moments(sample, own, sample.stands_for[own]) for own in by_period])
    errors = np.zeros(len(HALF_LIVES))
    for newest in range(min(len(periods) - 2, _PERIODS_JUDGED)):
        for k, half_life in enumerate(HALF_LIVES):
            weights = 0.5 ** (periods[newest + 1 :] * _PERIOD / half_life)
            fitted = _solve(np.tensordot(weights, moments[newest + 1 :], axes=1), terms)
            residual = np.vstack([fitted, -np.eye(fitted.shape[1])])
            errors[k] += np.sum(residual * (moments[newest] @ residual))
    return int(HALF_LIVES[errors.argmin()])
