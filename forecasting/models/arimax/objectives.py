"""The two objectives of Jóhannesson et al. (2021), with their analytic derivatives."""

from functools import cached_property

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.models.arimax import recursions
from forecasting.models.arimax.equation import extend
from forecasting.models.arimax.sample import Sample
from forecasting.models.arimax.structure import Structure

AR_RADIUS = 0.9999
MA_RADIUS = 0.99
"""Stricter than invertibility, so that a filter forgets how it was started within days."""

_ORIGINS_IN_CACHE = 128


def roots_within(polynomial: list[float], radius: float) -> bool:
    """Whether x^n + a1 x^(n-1) + ... + an has all its roots within `radius`: the Schur-Cohn
    test, which is much cheaper than finding them."""
    terms = [value / radius**power for power, value in enumerate(polynomial, 1)]
    while terms:
        last = terms.pop()
        if not abs(last) < 1:
            return False
        terms = [
            (a - last * b) / (1 - last * last) for a, b in zip(terms, terms[::-1], strict=True)
        ]
    return True


class OneStep:
    """SSE: the mean squared one-step error over the scored steps."""

    def __init__(self, sample: Sample, structure: Structure) -> None:
        self.sample, self.structure = sample, structure
        p, q = structure.p, structure.q
        newest_first = sample.values[:, ::-1][:, : p + structure.d + 1]
        differenced = -np.diff(newest_first, axis=1) if structure.d else newest_first
        self._target = np.ascontiguousarray(differenced[:, 0])
        self._design = np.zeros((len(self._target), structure.size))
        self._design[:, :p] = differenced[:, 1:]
        for index, column in enumerate(sample.now.columns(structure), p + q):
            self._design[:, index] = column[:, 0]
        self._design[~sample.usable] = 0
        self._scored = np.flatnonzero(sample.scored)
        self._slopes = np.empty_like(self._design)

    def cost(self, coefficients: Floats) -> float:
        errors = self.errors(coefficients)[self._scored]
        return float(errors @ errors) / len(errors)

    def normal_equations(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """J'J and J'e, weighted as the cost is, where J is the Jacobian of the predictions."""
        errors = self.errors(coefficients)
        slopes = self._step_slopes(coefficients, errors).take(self._scored, axis=0)
        return slopes.T @ slopes / len(slopes), errors[self._scored] @ slopes / len(slopes)

    def errors(self, coefficients: Floats) -> Floats:
        errors = self._target - self._design @ coefficients
        ma = self.structure.split(coefficients)[1]
        recursions.one_step_errors(errors, ma, self.sample.usable)
        return errors

    def forecasts(self, coefficients: Floats) -> Floats:
        """(origins, leads)"""
        drive = self.sample.ahead.drive(self.structure, self.structure.split(coefficients)[2])
        shocks = self.errors(coefficients)[self._shock_rows]
        paths = extend(self.structure, coefficients, self._origin_values, shocks, drive)
        return paths[:, -drive.shape[1] :]

    def offending(self, coefficients: Floats) -> list[slice]:
        """The AR coefficients if they are not stationary, and the MA ones if not invertible."""
        ar, ma, _ = self.structure.split(coefficients)
        blocks = []
        if not roots_within((-ar).tolist(), AR_RADIUS):
            blocks.append(slice(len(ar)))
        if not roots_within(ma.tolist(), MA_RADIUS):
            blocks.append(slice(len(ar), len(ar) + len(ma)))
        return blocks

    @cached_property
    def scaling(self) -> tuple[Floats, Floats]:
        """A matrix and an offset that give the coefficients from those of the same equation
        for standardised series, in which the optimisers work."""
        structure, constant = self.structure, self.structure.p + self.structure.q
        values = self.sample.values[self._scored, -1]
        inputs = self._design[self._scored, constant:]
        spread = inputs.std(axis=0)
        gains = values.std() / np.where(spread > 1e-9, spread, 1)
        matrix = np.diag(np.concatenate([np.ones(constant), gains]))
        matrix[constant, constant + 1 :] = -(gains * inputs.mean(axis=0))[1:]
        offset = np.zeros(structure.size)
        if not structure.d:
            offset[constant], matrix[constant, : structure.p] = values.mean(), -values.mean()
        return matrix, offset

    def first_guess(self) -> Floats:
        """Least squares without the MA terms, shrunk until it is stationary."""
        matrix, offset = self.scaling
        design = self._design[self._scored] @ matrix
        target = (self._target - self._design @ offset)[self._scored]
        gram = design.T @ design
        gram += 1e-10 * gram.diagonal().max() * np.eye(len(gram))
        scaled = np.linalg.solve(gram, target @ design)
        while np.isfinite(scaled).all() and self.offending(scaled):
            scaled[: self.structure.p] *= 0.99 ** np.arange(1, self.structure.p + 1)
        return np.asarray(matrix @ scaled + offset)

    def _step_slopes(self, coefficients: Floats, errors: Floats) -> Floats:
        ma = self.structure.split(coefficients)[1]
        recursions.one_step_slopes(
            self._design, errors, self.structure.p, ma, self.sample.usable, self._slopes
        )
        return self._slopes

    @cached_property
    def _shock_rows(self) -> Ints:
        return self.sample.origins[:, None] + np.arange(1 - self.structure.q, 1)

    @cached_property
    def _origin_values(self) -> Floats:
        return self.sample.values[self.sample.origins, -(self.structure.p + 1) :]


class MultiStep(OneStep):
    """SC: the mean squared error at leads 1..k, weighted k - h + 1."""

    def __init__(self, sample: Sample, structure: Structure) -> None:
        super().__init__(sample, structure)
        weights = np.isfinite(sample.observed) * np.arange(sample.observed.shape[1], 0, -1)
        self._root_weights = np.sqrt(weights / weights.sum())
        self._observed = np.nan_to_num(sample.observed)
        self._inputs = np.stack(list(sample.ahead.columns(structure)), axis=2)

    def cost(self, coefficients: Floats) -> float:
        misses = self._project(coefficients, self.errors(coefficients))[2].ravel()
        return float(misses @ misses)

    def normal_equations(self, coefficients: Floats) -> tuple[Floats, Floats]:
        structure, size = self.structure, self.structure.size
        ar, ma, _ = structure.split(coefficients)
        ar, errors = structure.on_levels(ar), self.errors(coefficients)
        step_slopes = self._step_slopes(coefficients, errors)
        paths, shocks, misses = self._project(coefficients, errors)
        curvature, gradient = np.zeros((size, size)), np.zeros(size)
        buffer = np.empty((_ORIGINS_IN_CACHE, misses.shape[1], size))
        for lo in range(0, len(paths), _ORIGINS_IN_CACHE):
            rows = slice(lo, lo + _ORIGINS_IN_CACHE)
            origins = self.sample.origins[rows]
            slopes = buffer[: len(origins)]
            recursions.projection_slopes(
                paths[rows],
                shocks[rows],
                self._inputs[rows],
                origins,
                step_slopes,
                ar,
                ma,
                structure.d,
                slopes,
            )
            slopes *= self._root_weights[rows, :, None]
            jacobian = slopes.reshape(-1, size)
            curvature += jacobian.T @ jacobian
            gradient += misses[rows].ravel() @ jacobian
        return curvature, gradient

    def _project(self, coefficients: Floats, errors: Floats) -> tuple[Floats, Floats, Floats]:
        """The paths, the innovations they began with, and their weighted errors."""
        weights, shocks = self.structure.split(coefficients)[2], errors[self._shock_rows]
        drive = (self._inputs.reshape(-1, len(weights)) @ weights).reshape(self._observed.shape)
        paths = extend(self.structure, coefficients, self._origin_values, shocks, drive)
        ahead = paths[:, -self._observed.shape[1] :]
        return paths, shocks, (self._observed - ahead) * self._root_weights


OBJECTIVES = {"sse": OneStep, "sc": MultiStep}
