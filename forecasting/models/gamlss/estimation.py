"""Everything that the `gamlss` family learns from a history."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.constants import golden

from forecasting.arrays import Bools, Floats, Ints, Json
from forecasting.errors import TrainingError
from forecasting.models import gap_filler as slots
from forecasting.models.base import Executor
from forecasting.models.gamlss.features import Input, inputs, table_of
from forecasting.models.gamlss.options import GamlssOptions
from forecasting.models.gamlss.regression import Regression
from forecasting.models.gap_filler import GapFiller
from forecasting.models.johnson import copula_of
from forecasting.models.rain_forecast import leads_covered
from forecasting.observations.history import TrainingHistory
from forecasting.scores.verification import index_leads
from forecasting.site import DAY, MINUTE

_FEWEST_ROWS = 300
_DRY_STRIDE = 3
"""Neighbouring dry steps say much the same, so they are thinned first, by up to this."""
_MOST_ROWS = 24_000
"""A longer history is thinned to this, which bounds time and memory."""
_LEAST_WIDENING = 1.1


@dataclass(frozen=True)
class Estimate:
    """The regression for one kind of rain information, and how its errors behave."""

    regression: Regression
    rain_leads: int
    """How many leads of a rain forecast it reads."""
    annual: bool
    copula: Floats
    """(leads, leads): the Cholesky factor of the correlation of the errors' normal scores."""
    wet_scale: Floats
    """(leads,): the usual scale in wet weather."""
    without_upstream: Floats
    """(upstream series, leads): by what factor errors grow when each is long dead."""
    influence: list[Json]

    def to_json(self) -> Json:
        plain = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        return plain | {"regression": self.regression.to_json()}

    @classmethod
    def from_json(cls, stored: Json) -> "Estimate":
        leads = len(stored["wet_scale"])
        return cls(
            Regression.from_json(stored["regression"]),
            stored["rain_leads"],
            stored["annual"],
            np.array(stored["copula"]),
            np.array(stored["wet_scale"]),
            np.array(stored["without_upstream"]).reshape(-1, leads),
            stored["influence"],
        )


class Estimator:
    """Holds the training rows: issue times with a measured flow, as they looked at the time."""

    def __init__(self, history: TrainingHistory, filler: GapFiller, unit: float) -> None:
        self.history, self.filler, self.unit = history, filler, unit
        self.states = history.states(filler)
        inflow = filler.blocks(self.states)[:, 0]
        self.changes = (history.ahead(history.flow) - inflow[:, [slots.LAGS]]) / unit
        # Flow that is always a little late is still learnt from, as that is how it looks live.
        fresh = inflow[:, slots.AGE] <= history.site.inflow.silent_after
        self.usable = fresh & np.isfinite(history.flow) & np.isfinite(self.changes).any(axis=1)

    def without_rain_forecast(self, options: GamlssOptions, executor: Executor) -> Estimate:
        if not self._enough(self.usable):
            raise TrainingError(
                f"too little unbroken good flow: gamlss needs {_FEWEST_ROWS} steps "
                "with a measurement at each lead"
            )
        return self._estimate(self.usable, 0, options, executor)

    def with_rain_forecast(self, options: GamlssOptions, executor: Executor) -> Estimate | None:
        """For forecasts as long as the history's usual one; None if it has too few."""
        reach = leads_covered(self.history.outlook.rain)
        if not reach.any():
            return None
        usual = int(np.quantile(reach[reach > 0], 0.25, method="lower"))
        usable = self.usable & (reach >= usual)
        return self._estimate(usable, usual, options, executor) if self._enough(usable) else None

    def _enough(self, usable: Bools) -> bool:
        return bool(np.isfinite(self.changes[usable]).sum(axis=0).min() >= _FEWEST_ROWS)

    def _estimate(
        self, usable: Bools, rain_leads: int, options: GamlssOptions, executor: Executor
    ) -> Estimate:
        history, site = self.history, self.history.site
        days = np.unique(history.times[usable] // DAY)
        annual = bool(days[-1] - days[0] >= 364 and len(np.unique(days % 365 // 30.5)) == 12)
        rows, weights = self._thinned(usable)
        changes = self.changes[rows]

        def read(states: Floats) -> list[Input]:
            ahead = history.outlook.rain[rows, :rain_leads]
            return inputs(site, self.filler, states[rows], ahead, annual)

        found = read(self.states)
        regression = Regression.fit(found, changes, weights, options, executor)
        table = table_of(found)
        fitted = regression.distribution(table)
        wet = history.wet[rows] if history.wet[rows].any() else np.ones(len(rows), dtype=bool)
        growth = np.ones((len(site.upstream), site.leads))
        for series, factors in enumerate(growth):
            deprived = regression.expected(table_of(read(self._states_without(series))))
            factors[:] = _typical(changes - deprived) / _typical(changes - fitted.mean)
        return Estimate(
            regression,
            rain_leads,
            annual,
            copula_of(fitted.normal_scores(changes)),
            fitted.scale[wet].mean(axis=0),
            np.maximum(growth, _LEAST_WIDENING),
            self._influence(regression, found, table[wet]),
        )

    def _thinned(self, usable: Bools) -> tuple[Ints, Floats]:
        """The rows to fit on, and how many steps each stands for."""
        wet = self.history.wet
        dry = usable & ~wet & ~(self.history.ahead(wet.astype(float)) > 0).any(axis=1)
        room = max(_MOST_ROWS - np.sum(usable & ~dry), 1)
        strides = np.where(dry, np.clip(dry.sum() / room, 1, _DRY_STRIDE), 1)
        strides *= max(1, np.sum(1 / strides[usable]) / _MOST_ROWS)
        # Multiples of the golden ratio spread evenly, and keep step with no daily or pump cycle.
        turns = np.arange(len(dry)) * golden % 1
        rows = np.flatnonzero(usable & (turns * strides < 1))
        return rows, strides[rows]

    def _states_without(self, series: int) -> Floats:
        steps = self.history.steps
        upstream = steps.upstream.copy()
        upstream[:, :, series] = np.nan
        silent = replace(steps, upstream=upstream)
        dead = self.filler.advance(self.filler.initial_state()[None], silent)[0]
        states = self.states.copy()
        self.filler.blocks(states)[:, 1 + series] = self.filler.blocks(dead)[:, 1 + series]
        return states

    def _influence(self, regression: Regression, found: list[Input], table: Floats) -> list[Json]:
        """For each source, the standard deviation of what it adds to the forecast change."""
        site = self.history.site
        sources = np.array([part.source for part in found for _ in part.values.T])
        features, slopes = regression.mean_basis(table), regression.mean[1:]
        leads, report = index_leads(site), []
        for source in dict.fromkeys(sources.tolist()):
            own = sources[regression.mean_basis.columns] == source
            swing = self.unit * (features[:, own] @ slopes[own][:, leads]).std(axis=0)
            report.append(
                {"input": source, "features": int(own.sum())}
                | {
                    f"effect_m3h_at_{(lead + 1) * site.step // MINUTE}_min": round(float(size), 1)
                    for lead, size in zip(leads, swing, strict=True)
                }
            )
        return sorted(report, key=lambda row: -sum(list(row.values())[2:]))


def _typical(errors: Floats) -> Floats:
    return np.nanmean(np.abs(errors), axis=0) + 1e-9
