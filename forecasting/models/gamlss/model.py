"""The `gamlss` family: a Johnson SU for each lead, joined into paths by a Gaussian copula."""

from dataclasses import replace
from typing import Self

import numpy as np

from forecasting.arrays import Bools, Floats, Json
from forecasting.errors import TrainingError
from forecasting.models import gap_filler as slots
from forecasting.models.base import Executor, Forecast, Model
from forecasting.models.capacity import HEADROOM
from forecasting.models.gamlss.estimation import Estimate, Estimator
from forecasting.models.gamlss.features import inputs, table_of
from forecasting.models.gamlss.options import GamlssOptions
from forecasting.models.gamlss.regression import chunks
from forecasting.models.gap_filler import GapFiller
from forecasting.models.johnson import JohnsonSU
from forecasting.models.rain_forecast import informed_leads
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import HOUR, MINUTE, Site

_GAP_WIDENS_FOR = 3 * HOUR


class Gamlss(Model):
    options_type = GamlssOptions

    def __init__(
        self, site: Site, filler: GapFiller, unit: float, paths: int, estimates: list[Estimate]
    ) -> None:
        super().__init__(site)
        self.filler, self.paths = filler, paths
        self.unit = unit
        """The standard deviation of flow in training, m3/h."""
        self.estimates = estimates
        """One that needs no rain forecast, then one that reads it if training had any."""

    @classmethod
    def fit(cls, history: TrainingHistory, options: GamlssOptions, workshop: Executor) -> Self:
        flow = history.flow[np.isfinite(history.flow)]
        if not len(flow) or flow.std() <= 1e-9 * np.abs(flow).max():
            raise TrainingError("the good flow never changes, so gamlss has nothing to learn")
        filler, unit = GapFiller.fit(history, options.lags), float(flow.std())
        estimator = Estimator(history, filler, unit)
        share = 1.0 if history.future_rain == "none" else 0.5
        estimates = [estimator.without_rain_forecast(options, workshop.part(0, share))]
        if informed := estimator.with_rain_forecast(options, workshop.part(share, 1)):
            estimates.append(informed)
        return cls(history.site, filler, unit, options.paths, estimates)

    def parameters(self) -> Json:
        return {
            "tracker": self.filler.to_json(),
            "unit": self.unit,
            "paths": self.paths,
            "estimates": [estimate.to_json() for estimate in self.estimates],
        }

    @classmethod
    def restore(cls, site: Site, parameters: Json) -> Self:
        filler = GapFiller.from_json(parameters["tracker"], site)
        estimates = [Estimate.from_json(estimate) for estimate in parameters["estimates"]]
        return cls(site, filler, parameters["unit"], parameters["paths"], estimates)

    def describe(self) -> Json:
        best = self.estimates[-1]
        leading = [row["input"] for row in best.influence if row["features"]][:3]
        return {
            "summary": f"Johnson SU regression on {len(best.regression.mean_basis)} features"
            + (f", led by {'; '.join(leading)}" if leading else ""),
            "rain_forecast_min": best.rain_leads * self.site.step // MINUTE,
            "rain_cap_mm_h": round(self.filler.rain_cap * HOUR / self.site.step, 2),
            "annual_seasons": best.annual,
            "inputs": best.influence,
        }

    def initial_state(self) -> Floats:
        return self.filler.initial_state()

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        return self.filler.advance(states, steps)

    def expected(self, states: Floats, outlook: Outlook) -> Floats:
        change = np.empty(outlook.rain.shape)
        for rows in chunks(np.arange(len(states))):
            for estimate, applies in self._choices(outlook.rain[rows]):
                table = self._table(estimate, states[rows], outlook.rain[rows])
                change[rows] = np.where(applies, estimate.regression.expected(table), change[rows])
        return self._flow(states, change)

    def forecast(self, states: Floats, outlook: Outlook) -> Forecast:
        parts = np.empty((4, *outlook.rain.shape))
        for estimate, applies in self._choices(outlook.rain):
            fitted = estimate.regression.distribution(self._table(estimate, states, outlook.rain))
            fitted = replace(fitted, scale=self._widened(estimate, fitted.scale, states))
            for part, values in zip(parts, vars(fitted).values(), strict=True):
                np.copyto(part, values, where=applies)
        change, scale, skew, tail = parts
        flow = JohnsonSU(self._flow(states, change), self.unit * scale, skew, tail)
        ceiling = HEADROOM * np.maximum(flow.mean, self.filler.bounds[0, 1])[..., None]
        return flow.forecast(self.estimates[-1].copula, outlook.seeds, self.paths, ceiling)

    def _choices(self, rain_ahead: Floats) -> list[tuple[Estimate, Bools]]:
        """The estimates in use, and for which issues and leads."""
        bare, informed = self.estimates[0], self.estimates[-1]
        covered = informed_leads(rain_ahead, informed.rain_leads)
        choices = [(bare, ~covered), (informed, covered)]
        return [(estimate, applies) for estimate, applies in choices if applies.any()]

    def _table(self, estimate: Estimate, states: Floats, rain_ahead: Floats) -> Floats:
        ahead = rain_ahead[:, : estimate.rain_leads]
        return table_of(inputs(self.site, self.filler, states, ahead, estimate.annual))

    def _flow(self, states: Floats, change: Floats) -> Floats:
        return np.maximum(self.filler.blocks(states)[:, 0, [slots.LAGS]] + self.unit * change, 0)

    def _widened(self, estimate: Estimate, scale: Floats, states: Floats) -> Floats:
        """The scale, allowing for inputs that are guesses."""
        site = self.site
        ages = self.filler.blocks(states)[:, :, slots.AGE]
        # Errors grow like a random walk from the last measurement, not from the issue time.
        unseen = np.clip(ages[:, [0]] - site.inflow.delay, 0, _GAP_WIDENS_FOR)
        scale = scale * np.sqrt(1 + unseen / (site.step * np.arange(1, site.leads + 1)))
        dead = np.clip((ages[:, 1:] - [sensor.delay for sensor in site.upstream]) / HOUR, 0, 1)
        scale *= np.sqrt(1 + dead @ (estimate.without_upstream**2 - 1))
        rain_silent = states[:, [slots.RAIN_AGE]] > site.rain_silent_after
        return np.hypot(scale, rain_silent * estimate.wet_scale)
