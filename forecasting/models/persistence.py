"""The last measurement, with bands from how far flow has moved before."""

from typing import Self

import numpy as np

from forecasting.arrays import Floats, Json
from forecasting.errors import TrainingError
from forecasting.models.base import Executor, Forecast, Model, Options
from forecasting.models.draws import normal_draws
from forecasting.models.gaps import carried_forward, flow_ages, horizons_unseen, rain_ages
from forecasting.models.rows import dry_and_wet
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import HOUR, Site

_PATHS = 200
_LAST_FLOW, _FLOW_AGE, _RAIN_AGE, _WET = range(4)
_UNTRAINED_SPREAD_AT_ONE_HOUR = np.array([[0.08], [0.2]])
_FEWEST_CHANGES = 30


class Persistence(Model):
    """The square root of flow takes a random walk, with one spread when dry and one when wet."""

    needs_rain = False

    def __init__(self, site: Site, spread: Floats) -> None:
        super().__init__(site)
        self.spread = spread
        """(dry and wet, leads): the standard deviation of the change in root flow."""

    @classmethod
    def untrained(cls, site: Site) -> Self:
        """The fallback that needs no history: its bands are a guess scaled by the threshold."""
        hours = np.arange(1, site.leads + 1) * site.step / HOUR
        return cls(site, _UNTRAINED_SPREAD_AT_ONE_HOUR * np.sqrt(hours * site.ats.threshold))

    @classmethod
    def fit(cls, history: TrainingHistory, options: Options, workshop: Executor) -> Self:
        root = np.sqrt(np.maximum(history.flow, 0))
        change = np.abs(history.ahead(root) - root[:, None])
        known = np.asarray(np.isfinite(change).all(axis=1))
        if known.sum() < _FEWEST_CHANGES:
            raise TrainingError("too few unbroken hours of good flow to measure how it changes")
        weathers = dry_and_wet(known, history.wet, _FEWEST_CHANGES)
        spreads = [np.quantile(change[rows], 0.9, axis=0) / 1.645 for rows in weathers]
        return cls(history.site, np.maximum.accumulate(np.maximum.accumulate(spreads), axis=1))

    def parameters(self) -> Json:
        return {"spread": self.spread.tolist()}

    @classmethod
    def restore(cls, site: Site, parameters: Json) -> Self:
        return cls(site, np.array(parameters["spread"], dtype=float).reshape(2, site.leads))

    def describe(self) -> Json:
        return {"summary": "The last measured flow, with bands for dry and wet weather"}

    def initial_state(self) -> Floats:
        return np.array([np.nan, 0.0, 0.0, 0.0])

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        last = carried_forward(steps.flow, states[:, _LAST_FLOW])
        no_flow = flow_ages(steps, self.site, states[:, _FLOW_AGE])
        no_rain = rain_ages(steps, self.site, states[:, _RAIN_AGE])
        return np.stack([last, no_flow, no_rain, steps.wet], axis=2)

    def forecast(self, states: Floats, outlook: Outlook) -> Forecast:
        last = np.maximum(states[:, [_LAST_FLOW]], 0)
        may_be_wet = (states[:, _WET] > 0) | (states[:, _RAIN_AGE] > self.site.rain_silent_after)
        variance = self.spread[may_be_wet.astype(int)] ** 2
        increments = np.diff(variance, axis=1, prepend=0)
        increments[:, 0] += horizons_unseen(states[:, _FLOW_AGE], self.site) * variance[:, -1]
        draws = normal_draws(outlook.seeds, self.site.leads, _PATHS)
        root = np.sqrt(last)[:, :, None] + np.cumsum(np.sqrt(increments)[..., None] * draws, axis=1)
        return Forecast.from_paths(np.maximum(root, 0) ** 2, self.expected(states, outlook))

    def expected(self, states: Floats, outlook: Outlook) -> Floats:
        return np.repeat(np.maximum(states[:, [_LAST_FLOW]], 0), self.site.leads, axis=1)
