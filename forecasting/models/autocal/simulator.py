"""Follow the data with the recalibrated cascade, and run it ahead."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from forecasting.arrays import Floats
from forecasting.models.autocal import recalibration as slots
from forecasting.models.autocal.recalibration import WINDOW, recalibrated
from forecasting.models.capacity import FULL_FROM
from forecasting.models.correction import CorrectionInputs
from forecasting.models.gaps import carried_forward, flow_ages, rain_ages
from forecasting.models.rain_input import (
    M3_PER_HECTARE_MM,
    rain_ahead,
    rain_windows,
    window_length,
)
from forecasting.models.reservoirs import LinearSewer, routed
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import MINUTE, Site

FLOW, ERROR, FLOW_AGE, RAIN_AGE, WET = range(-5, 0)
_WIDEST_DRIFT = 4.0
"""No parameter moves further than this factor from its estimate on the whole history."""


@dataclass(frozen=True)
class Simulator:
    """Its state is the recalibration's, the recent rain, and the five values indexed above."""

    site: Site
    sewer: LinearSewer
    noise: float
    """The sd of the flow's errors, m3/h."""
    prior_sd: float
    """Of each parameter from one step to the next, as a share of its usual value."""
    extrapolation: Floats

    @cached_property
    def _usual(self) -> Floats:
        return np.array([self.sewer.area, self.sewer.time_constant, self.sewer.dry_flow])

    @property
    def _edge(self) -> int:
        return slots.RAIN + 2 * self.site.steps_in(WINDOW)

    def initial_state(self) -> Floats:
        state = np.zeros(self._edge + window_length(self.site) - FLOW)
        state[:3], state[(self._edge + slots.RAIN) // 2 : self._edge] = self._usual, np.nan
        return state

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        site, sewer, window = self.site, self.sewer, states[:, self._edge : FLOW]
        pattern = sewer.daily_pattern(steps.local)
        flow = steps.flow - pattern
        flow[steps.flow > FULL_FROM * (sewer.capacity or np.inf)] = np.nan
        sizes = np.maximum(self._usual, [1e-9, 0, self.noise])
        lowest = np.append(self._usual[:2] / _WIDEST_DRIFT, 0)
        prior = np.array([lowest, sizes * _WIDEST_DRIFT, sizes * self.prior_sd])
        rain = sewer.intensity(window, steps.rain, site.step)
        after = recalibrated(states[:, : self._edge], rain, flow, prior, self.noise, site.step)
        errors = steps.flow - np.clip(after[..., slots.SIMULATED] + pattern, 0, sewer.capacity)
        latest = [
            np.nan_to_num(steps.flow),
            carried_forward(errors, states[:, ERROR]),
            flow_ages(steps, site, states[:, FLOW_AGE]),
            rain_ages(steps, site, states[:, RAIN_AGE]),
            steps.wet,
        ]
        return np.dstack([after, rain_windows(window, steps.rain), *latest])

    def ahead(self, states: Floats, outlook: Outlook) -> CorrectionInputs:
        site, sewer, window = self.site, self.sewer, states[:, self._edge : FLOW]
        rain = rain_ahead(window, outlook.rain, self.extrapolation, site)
        runoff, _ = routed(
            states[:, slots.NOW : slots.SIMULATED],
            sewer.intensity(window, rain, site.step),
            site.step / MINUTE / states[:, slots.TIME_CONSTANT],
        )
        runoff *= states[:, [slots.AREA]] * M3_PER_HECTARE_MM
        flow = states[:, [slots.DRY_FLOW]] + sewer.daily_pattern(outlook.local) + runoff
        error = states[:, [ERROR]]
        return CorrectionInputs(
            np.clip(flow, 0, sewer.capacity),
            [error],
            [np.ones((1, 1)), np.abs(error), np.clip(runoff, 0, sewer.capacity)],
            states[:, [WET]] > 0,
            np.isfinite(outlook.rain),
        )
