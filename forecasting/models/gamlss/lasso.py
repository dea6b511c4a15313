"""The LASSO by coordinate descent on a Gram matrix, with its penalty chosen by BIC."""

import numpy as np

from forecasting.arrays import Floats, kernel

_PENALTIES = np.geomspace(1, 1e-4, 33)
_PATIENCE = 5
_TOLERANCE = 1e-7
_MOST_SWEEPS = 1000


def lasso(gram: Floats, moments: Floats, penalty: float, start: Floats, tolerance: float) -> Floats:
    """Minimise `b'Gb/2 - b'm + penalty |b|`, until no update gains more than `tolerance`."""
    coefficients = start.copy()
    _descend(gram, moments - gram @ start, penalty, coefficients, tolerance)
    return coefficients


def lasso_by_bic(gram: Floats, moments: Floats, variance: float, cases: float) -> Floats:
    """The coefficients with the lowest BIC along the path.

    `gram`, `moments` and `variance` are the covariances of the standardised features and the
    target. `cases` is the number of independent observations behind them.
    """
    coefficients: Floats = np.zeros(len(moments))
    best, lowest, worse = coefficients, np.inf, 0
    for penalty in _PENALTIES * np.abs(moments).max(initial=0):
        coefficients = lasso(gram, moments, penalty, coefficients, _TOLERANCE * variance)
        error = variance - coefficients @ (2 * moments - gram @ coefficients)
        bic = cases * np.log(error.clip(1e-12)) + np.count_nonzero(coefficients) * np.log(cases)
        if bic < lowest:
            best, lowest, worse = coefficients, bic, 0
        elif best.any() and (worse := worse + 1) == _PATIENCE:
            break
    return best


@kernel
def _descend(
    gram: Floats, slack: Floats, penalty: float, coefficients: Floats, tolerance: float
) -> None:
    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for j in range(len(slack)):
            curvature = gram[j, j]
            if curvature < 1e-9:
                continue
            pull = slack[j] + curvature * coefficients[j]
            change = np.sign(pull) * max(abs(pull) - penalty, 0.0) / curvature - coefficients[j]
            if change != 0:
                coefficients[j] += change
                row = gram[j]
                for k in range(len(slack)):
                    slack[k] -= change * row[k]
                largest = max(largest, curvature * change**2)
        if largest <= tolerance:
            return
