"""Continue a pump's cycle, or any other rhythm in the changes from step to step."""

import numpy as np

from forecasting.arrays import Floats, scalar_kernel

ORDER, LEADS = 18, 12
LARGEST_CHANGE = 0.2
_RIDGE = 0.1


def continued(covariances: Floats, lags: Floats) -> Floats:
    """(issues, LEADS), by the autoregression with these ORDER + 1 autocovariances of the changes.
    `lags` are the newest values, newest first."""
    out, scratch = np.empty((len(lags), LEADS)), np.empty((3, ORDER + LEADS))
    _continue(np.ascontiguousarray(covariances), np.ascontiguousarray(lags), scratch, out)
    return out


@scalar_kernel
def _continue(covariances: Floats, lags: Floats, scratch: Floats, out: Floats) -> None:
    """The Levinson-Durbin recursion."""
    terms, earlier, changes, limit = scratch[0], scratch[1], scratch[2], LARGEST_CHANGE
    for row in range(len(lags)):
        variance = covariances[row, 0] * (1 + _RIDGE) + 1e-7
        for m in range(ORDER):
            unexplained = covariances[row, m + 1]
            for k in range(m):
                unexplained -= terms[k] * covariances[row, m - k]
                earlier[k] = terms[k]
            terms[m] = min(max(unexplained / variance, -0.95), 0.95)  # which keeps it stable
            for k in range(m):
                terms[k] -= terms[m] * earlier[m - 1 - k]
            variance *= 1 - terms[m] * terms[m]
        for k in range(ORDER):
            changes[ORDER - 1 - k] = min(max(lags[row, k] - lags[row, k + 1], -limit), limit)
        level = lags[row, 0]
        for lead in range(LEADS):
            change = 0.0
            for k in range(ORDER):
                change += terms[k] * changes[ORDER + lead - 1 - k]
            changes[ORDER + lead] = min(max(change, -limit), limit)
            level += changes[ORDER + lead]
            out[row, lead] = level
