"""Correct the simulated flow with its latest errors, and say how wrong the result may be."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from forecasting.arrays import Bools, Floats, Ints, Json
from forecasting.errors import TrainingError
from forecasting.models.draws import normal_bank
from forecasting.models.error_size import fit_error_size
from forecasting.models.rows import dry_and_wet

PATHS = 400
_KNOTS = np.linspace(-3, 3, 25)
"""The normal scores at which the distribution of errors is stored."""
_FEWEST_CASES = 100
_MOST_CASES = 12_000
_RIDGE = 1e-3
_UNSEEN_DATA_MARGIN = 1.04


class CorrectionInputs(NamedTuple):
    """What is known at each issue time. Every array broadcasts to (issues, leads)."""

    simulated: Floats
    signals: list[Floats]
    """Those that the error to come is regressed on."""
    sizes: list[Floats]
    """Those, never negative, that its size is regressed on."""
    wet: Bools
    has_rain_forecast: Bools

    def case(self) -> tuple[Ints, Ints, Ints]:
        """An index into a table of (without and with a rain forecast, dry and wet, leads)."""
        leads = np.arange(self.simulated.shape[1])
        return self.has_rain_forecast.astype(int), self.wet.astype(int), leads


@dataclass(frozen=True)
class Correction:
    """The first three are tables over (without and with a rain forecast, dry and wet, leads)."""

    signal_weights: Floats
    size_weights: Floats
    quantiles: Floats
    """Of the error over its expected size."""
    correlation: Floats
    """(leads, leads), between the normal scores of those errors."""

    @classmethod
    def fit(
        cls, bare: CorrectionInputs, informed: CorrectionInputs, observed: Floats, least: float
    ) -> Self:
        """`bare` lacks the rain forecasts of `informed`. No expected error is below `least`."""
        leads = observed.shape[1]
        if (np.isfinite(observed).sum(axis=0) < _FEWEST_CASES).any():
            raise TrainingError("too few unbroken hours of good flow to learn the model's errors")
        widths = len(bare.signals), len(bare.sizes), len(_KNOTS)
        tables = [np.empty((2, 2, leads, width)) for width in widths]
        for lead in range(leads):
            known = np.isfinite(observed[:, lead])
            for wet, rows in enumerate(dry_and_wet(known, bare.wet[:, 0], _FEWEST_CASES)):
                without = told = _fit_case(bare, observed, rows, lead, least)
                if (rows := rows & informed.has_rain_forecast[:, lead]).sum() >= _FEWEST_CASES:
                    told = _fit_case(informed, observed, rows, lead, least)
                for table, *values in zip(tables, without, told, strict=True):
                    table[:, wet, lead] = values
        draft = cls(tables[0], tables[1], tables[2], np.eye(leads))
        errors = (observed - draft.mean(informed)) / draft.size(informed)
        errors = errors[np.isfinite(errors).all(axis=1)]
        errors = errors[:: 1 + len(errors) // _MOST_CASES]
        scores = ndtri(rankdata(errors, axis=0) / (len(errors) + 1))
        # One row's worth of independence keeps the matrix positive definite.
        covariance = scores.T @ scores + np.eye(leads)
        spread = np.sqrt(np.diag(covariance))
        return replace(draft, correlation=covariance / np.outer(spread, spread))

    def to_json(self) -> Json:
        names = ("signal_weights", "size_weights", "quantiles", "correlation")
        return {name: getattr(self, name).tolist() for name in names}

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        return cls(**{name: np.array(values, dtype=float) for name, values in stored.items()})

    def mean(self, inputs: CorrectionInputs) -> Floats:
        return inputs.simulated + _weigh(inputs.signals, self.signal_weights, inputs)

    def size(self, inputs: CorrectionInputs) -> Floats:
        """The expected absolute error."""
        return _weigh(inputs.sizes, self.size_weights, inputs)

    def paths(self, inputs: CorrectionInputs, mean: Floats, size: Floats) -> Floats:
        paths = self.error_paths[inputs.case()]
        paths *= size.astype(np.float32)[..., None]
        paths += mean.astype(np.float32)[..., None]
        return paths

    @cached_property
    def error_paths(self) -> Floats:
        """A table of PATHS errors over their size: the stored quantiles, in the order of
        correlated normal draws."""
        draws = np.linalg.cholesky(self.correlation) @ normal_bank(PATHS)[: len(self.correlation)]
        scores = ndtri((rankdata(draws, axis=1) - 0.5) / PATHS)
        paths = np.empty((*self.quantiles.shape[:3], PATHS), dtype=np.float32)
        for case in np.ndindex(paths.shape[:3]):
            paths[case] = np.interp(scores[case[2]], _KNOTS, self.quantiles[case])
        return paths


def _weigh(terms: list[Floats], table: Floats, inputs: CorrectionInputs) -> Floats:
    case = inputs.case()
    return np.asarray(sum(term * table[..., i][case] for i, term in enumerate(terms)))


def _fit_case(
    inputs: CorrectionInputs, observed: Floats, usable: Bools, lead: int, least: float
) -> tuple[Floats, Floats, Floats]:
    rows = np.flatnonzero(usable)
    rows = rows[:: 1 + len(rows) // _MOST_CASES]

    def design(terms: list[Floats]) -> Floats:
        return np.column_stack([np.broadcast_to(t, observed.shape)[rows, lead] for t in terms])

    signals, sizes = design(inputs.signals), design(inputs.sizes)
    errors = observed[rows, lead] - inputs.simulated[rows, lead]
    normal = signals.T @ signals
    normal += np.diag(_RIDGE * np.diag(normal) + len(rows) * least**2)
    signal_weights = np.linalg.solve(normal, signals.T @ errors)
    errors = errors - signals @ signal_weights

    floor = max(least, 0.05 * float(np.abs(errors).mean()))
    size_weights = fit_error_size(sizes, np.abs(errors), floor)
    quantiles = np.quantile(errors / (sizes @ size_weights), ndtr(_KNOTS))
    return signal_weights, size_weights, _UNSEEN_DATA_MARGIN * quantiles
