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
    weights: Floats,
    depth: int,
    q: int,
    bounds: Floats,
    keep: float,
    longest_gap: float,
    work: Floats,
    after: Floats,
) -> None:
    """A Kalman filter. Fill `after` with the state after each step: `depth` values, `q`
    innovations, a covariance, the steps since a measurement, and recent errors' mean and size.

    `weights` multiply the newest values and the innovations. The covariance is theirs, as a
    packed triangle in units of the innovations' variance. It is 0 except after a gap.
    """
    count, packed = len(weights), depth + q
    first = packed - count
    newest = depth - 1 - first
    cross, gain = work[0], work[1]
    for run in range(measured.shape[0]):
        before = states[run]
        for t in range(measured.shape[1]):
            state, predicted, variance, doubt = after[run, t], drive[run, t], 1.0, 0.0
            for i in range(count):
                predicted += weights[i] * before[first + i]
                doubt += abs(before[packed + i * (i + 3) // 2])
                cross[i] = 0.0
            if doubt > 1e-12:
                at = packed
                for i in range(count):
                    for j in range(i):
                        cross[i] += before[at + j] * weights[j]
                        cross[j] += before[at + j] * weights[i]
                    cross[i] += before[at + i] * weights[i]
                    at += i + 1
                for i in range(count):
                    variance += weights[i] * cross[i]
            for i in range(packed - 1):
                state[i] = before[i + 1]
            for i in range(count - 1):
                gain[i] = cross[i + 1]
            state[packed - 1], gain[count - 1] = 0.0, 1.0
            gain[newest] = variance

            value, learnt = measured[run, t], 0.0
            gap, drift, roughness = before[-3], before[-2], before[-1]
            if np.isnan(value):
                value, gap = min(max(predicted, bounds[0]), bounds[1]), min(gap + 1, longest_gap)
            else:
                error, gap, learnt = value - predicted, 0.0, 1 / variance
                for i in range(count):
                    state[first + i] += gain[i] * learnt * error
                share = (1 - keep) * error * np.sqrt(learnt)
                drift, roughness = keep * drift + share, keep * roughness + abs(share)
            state[depth - 1], state[-3], state[-2], state[-1] = value, gap, drift, roughness

            if doubt > 1e-12 or gap > 0:
                at = packed
                for i in range(count):
                    for j in range(i + 1):
                        if gap == longest_gap:  # growing on for ever would drown it in rounding
                            prior = before[at + j]
                        elif i == newest or j == newest:
                            prior = gain[i + j - newest]
                        elif i == count - 1:
                            prior = 1.0 if j == i else 0.0
                        else:
                            prior = before[at + i + j + 2]
                        state[at + j] = prior - gain[i] * gain[j] * learnt
                    at += i + 1
            before = state
