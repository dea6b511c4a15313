"""The compiled loops. Lagged values lie oldest first; coefficients lie nearest lag first."""

import numpy as np

from forecasting.arrays import Bools, Floats, Ints, kernel


@kernel
def one_step_errors(errors: Floats, ma: Floats, usable: Bools) -> None:
    """Turn what the AR and input terms leave unexplained into innovations, in place."""
    for t in range(len(errors)):
        error = 0.0
        if usable[t]:
            error = errors[t]
            for j in range(min(len(ma), t)):
                error -= ma[j] * errors[t - 1 - j]
        errors[t] = error


@kernel
def one_step_slopes(
    design: Floats, errors: Floats, p: int, ma: Floats, usable: Bools, slopes: Floats
) -> None:
    """Fill `slopes` with the derivatives of each one-step prediction: its regressors, passed
    through the inverse MA filter."""
    size = design.shape[1]
    for t in range(len(errors)):
        for c in range(size):
            slopes[t, c] = design[t, c]
        if usable[t]:
            known = min(len(ma), t)
            for j in range(known):
                slopes[t, p + j] = errors[t - 1 - j]
            for j in range(known):
                weight, earlier = ma[j], np.uint64(t - 1 - j)
                for c in range(size):
                    slopes[t, c] -= weight * slopes[earlier, c]


@kernel
def project(paths: Floats, shocks: Floats, ar: Floats, ma: Floats, leads: int) -> None:
    """Each row of `paths` holds measured values, then the inputs' drive at each lead. Replace
    the drive by the forecast, which reads nothing measured after the issue time."""
    past, q = paths.shape[1] - leads, len(ma)
    for h in range(leads):
        for i in range(len(ar)):
            weight, source = ar[i], np.uint64(past + h - 1 - i)
            for row in range(len(paths)):
                paths[row, np.uint64(past + h)] += weight * paths[row, source]
        for j in range(h, q):
            weight, source = ma[j], np.uint64(q - 1 + h - j)
            for row in range(len(paths)):
                paths[row, np.uint64(past + h)] += weight * shocks[row, source]


@kernel
def projection_slopes(
    paths: Floats,
    shocks: Floats,
    inputs: Floats,
    origins: Ints,
    step_slopes: Floats,
    ar: Floats,
    ma: Floats,
    d: int,
    slopes: Floats,
) -> None:
    """Fill `slopes`, (issues, leads, coefficients), with the derivatives of `project`."""
    issues, leads, size = slopes.shape
    past, p, q = paths.shape[1] - leads, len(ar) - d, len(ma)
    for row in range(issues):
        for h in range(leads):
            for i in range(p):
                at = past + h - 1 - i
                slopes[row, h, i] = paths[row, at] - d * paths[row, at - d]
            for j in range(q):
                slopes[row, h, p + j] = shocks[row, q - 1 + h - j] if j >= h else 0.0
            for c in range(inputs.shape[2]):
                slopes[row, h, np.uint64(p + q + c)] = inputs[row, h, c]
            for i in range(min(len(ar), h)):
                weight, earlier = ar[i], np.uint64(h - 1 - i)
                for c in range(size):
                    slopes[row, h, c] += weight * slopes[row, earlier, c]
            for j in range(h, q):
                weight, earlier = ma[j], np.uint64(origins[row] + h - j)
                for c in range(size):
                    slopes[row, h, c] -= weight * step_slopes[earlier, c]


@kernel
def track(
    states: Floats,
    measured: Floats,
    drive: Floats,
    ar: Floats,
    ma: Floats,
    bounds: Floats,
    keep: float,
    longest_gap: float,
    after: Floats,
) -> None:
    """Fill `after` with the state after each step: lagged values, lagged innovations, the steps
    since the last measurement, and the smoothed size of the innovations."""
    size, q = states.shape[1], len(ma)
    depth = size - q - 2
    for run in range(measured.shape[0]):
        before = states[run]
        for t in range(measured.shape[1]):
            state, predicted = after[run, t], drive[run, t]
            for i in range(len(ar)):
                predicted += ar[i] * before[depth - 1 - i]
            for j in range(q):
                predicted += ma[j] * before[depth + q - 1 - j]
            for i in range(depth + q - 1):
                state[i] = before[i + 1]
            value, gap, roughness, shock = measured[run, t], before[-2], before[-1], 0.0
            if np.isnan(value):
                value, gap = min(max(predicted, bounds[0]), bounds[1]), min(gap + 1, longest_gap)
            else:
                # An error built up over a gap is spread over it, or it would look like a surge.
                shock = (value - predicted) / (gap + 1)
                for i in range(1, min(int(gap) + 1, depth)):
                    state[depth - 1 - i] += shock * (gap + 1 - i)
                roughness, gap = keep * roughness + (1 - keep) * abs(shock), 0.0
            state[depth + q - 1] = shock
            state[depth - 1] = value
            state[-2], state[-1] = gap, roughness
            before = state
