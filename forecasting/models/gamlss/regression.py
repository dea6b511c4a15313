"""A distributional regression for every lead, on one shared set of features."""

from dataclasses import dataclass

import numpy as np

from forecasting.arrays import Bools, Floats, Ints, Json
from forecasting.models.base import Executor
from forecasting.models.gamlss.features import Basis, Input, table_of
from forecasting.models.gamlss.lasso import lasso_by_bic
from forecasting.models.gamlss.likelihood import Coefficients, maximise_likelihood
from forecasting.models.gamlss.options import GamlssOptions
from forecasting.models.johnson import JohnsonSU

_CHUNK = 4096


@dataclass(frozen=True)
class Regression:
    """The change in scaled flow from the issue time to each lead. Matrices are
    (1 + features, leads), with the intercepts first."""

    mean_basis: Basis
    band_basis: Basis
    mean: Floats
    scale: Floats
    skew: Floats
    tail: Floats
    """(leads,)"""

    @classmethod
    def fit(
        cls,
        found: list[Input],
        changes: Floats,
        weights: Floats,
        options: GamlssOptions,
        executor: Executor,
    ) -> "Regression":
        """`changes` is (rows, leads), NaN where unknown. A row stands for `weights` steps."""
        table = table_of(found)
        means = _Design(Basis.for_mean(found, options), table, weights)
        bands = _Design(Basis.for_bands(found), table, weights)
        products = means.products(np.ones(len(table), dtype=bool))
        leads = changes.shape[1]
        mean = np.zeros((len(products), leads))
        fits: list[Coefficients] = []
        for lead, change in enumerate(changes.T):
            executor.progress(lead / leads, f"gamlss: lead {lead + 1} of {leads}")
            known = np.isfinite(change)
            target = np.where(known, change, 0).astype(np.float32)
            point = means.lasso(products - means.products(~known), target, known, lead + 1)
            chosen = np.flatnonzero(np.r_[True, point[1:] != 0])
            features = means.values[:, chosen]
            if fits:
                start = Coefficients(point[chosen], fits[-1].scale, fits[-1].skew, fits[-1].tail)
            else:
                errors = (target - features @ point[chosen])[known]
                start = Coefficients.around(point[chosen], errors, bands.values.shape[1])
            share = (weights * known / weights[known].sum()).astype(np.float32)
            fits.append(
                maximise_likelihood(
                    features, bands.values, target, share, start, options.mse_weight
                )
            )
            mean[chosen, lead] = fits[-1].mean

        used = np.flatnonzero(mean[1:].any(axis=1))
        return cls(
            means.basis[used],
            bands.basis,
            means.unstandardised(mean)[np.r_[0, used + 1]],
            bands.unstandardised(np.column_stack([fit.scale for fit in fits])),
            bands.unstandardised(np.column_stack([fit.skew for fit in fits])),
            np.array([fit.tail for fit in fits]),
        )

    def expected(self, table: Floats) -> Floats:
        return self.mean[0] + self.mean_basis(table) @ self.mean[1:]

    def distribution(self, table: Floats) -> JohnsonSU:
        features = self.band_basis(table)
        return JohnsonSU.linked(
            self.expected(table),
            self.scale[0] + features @ self.scale[1:],
            self.skew[0] + features @ self.skew[1:],
            self.tail,
        )

    def to_json(self) -> Json:
        return {
            name: part.to_json() if isinstance(part, Basis) else part.tolist()
            for name, part in vars(self).items()
        }

    @classmethod
    def from_json(cls, stored: Json) -> "Regression":
        mean_basis, band_basis = (Basis.from_json(stored[k]) for k in ("mean_basis", "band_basis"))
        matrices = (np.array(stored[name]) for name in ("mean", "scale", "skew", "tail"))
        return cls(mean_basis, band_basis, *matrices)


def chunks(rows: Ints) -> list[Ints]:
    """Few enough rows at a time that their features stay small."""
    return np.split(rows, range(_CHUNK, len(rows), _CHUNK))


class _Design:
    """A column of ones and the standardised features, in single precision."""

    def __init__(self, basis: Basis, table: Floats, weights: Floats) -> None:
        self.basis, self.weights = basis, weights
        parts = chunks(np.arange(len(table)))
        share = weights / weights.sum()
        self.centre = sum(share[rows] @ basis(table[rows]) for rows in parts)
        variance = sum(share[rows] @ (basis(table[rows]) - self.centre) ** 2 for rows in parts)
        self.spread = np.sqrt(variance)
        self.values = np.ones((len(table), 1 + len(basis)), dtype=np.float32, order="F")
        for rows in parts:
            self.values[rows, 1:] = (basis(table[rows]) - self.centre) / self.spread

    def products(self, among: Bools) -> Floats:
        """The weighted sums of products of the columns over some rows."""
        total = np.zeros((self.values.shape[1],) * 2)
        for rows in chunks(np.flatnonzero(among)):
            weighted = self.values[rows] * np.sqrt(self.weights[rows, None])
            total += weighted.T @ weighted
        return total

    def lasso(self, products: Floats, target: Floats, known: Bools, lead: int) -> Floats:
        """The intercept and coefficients of the point model."""
        count = products[0, 0]
        centre = products[0, 1:] / count
        average = self.weights @ target / count
        weighted = self.weights * known * (target - average) / count
        coefficients = lasso_by_bic(
            products[1:, 1:] / count - np.outer(centre, centre),
            (weighted.astype(np.float32) @ self.values)[1:].astype(np.float64),
            float(weighted @ (target - average)),
            # Errors `lead` steps ahead overlap, so only one in `lead` is news.
            cases=max(min(count / lead, known.sum()), 10),
        )
        return np.r_[average - centre @ coefficients, coefficients]

    def unstandardised(self, coefficients: Floats) -> Floats:
        slopes = coefficients[1:] / self.spread[:, None]
        return np.vstack([coefficients[0] - self.centre @ slopes, slopes])
