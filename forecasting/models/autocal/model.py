"""The autocal family behind the model interface."""

from dataclasses import asdict, dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field
from scipy.special import gammaincinv

from forecasting.arrays import Floats, Json
from forecasting.models.autocal.simulator import FLOW, FLOW_AGE, RAIN_AGE, Simulator
from forecasting.models.base import Executor, Forecast, Model, Options
from forecasting.models.capacity import CapacityOption, cap_paths, ceiling, highest_credible
from forecasting.models.correction import PATHS, Correction, CorrectionInputs
from forecasting.models.gaps import widening_for_gaps
from forecasting.models.rain_forecast import without_rain_forecast
from forecasting.models.rain_input import fit_extrapolation
from forecasting.models.reservoirs import RESERVOIRS, LinearSewer
from forecasting.models.rows import thinned
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import Site

_PRIOR_SDS = (0.003, 0.01, 0.03, 0.1, 0.3)
_GAMMA_SHAPE = 3
_MOST_ROWS, _MOST_FORECASTS = 20_000, 1_000_000
_LEAST_ERROR = 1e-4
"""As a share of the ATS threshold."""


class AutocalOptions(Options):
    bands: Literal["errors", "gamma"] = Field(
        "errors", description="From its own past errors, or the published gamma of shape 3."
    )
    corrected: bool = Field(
        True, description="Carry its latest error forward. The published model does not."
    )
    prior_sd: float | None = Field(
        None,
        ge=1e-6,
        le=10,
        description="How far a parameter may move in a step, as a share; unset, the best of five.",
    )
    capacity: CapacityOption = None


@dataclass(frozen=True, eq=False)
class Autocal(Model):
    options_type = AutocalOptions

    site: Site
    simulator: Simulator
    correction: Correction
    has_gamma_bands: bool
    highest: float

    @classmethod
    def fit(cls, history: TrainingHistory, options: AutocalOptions, workshop: Executor) -> Self:
        site, sewer = history.site, LinearSewer.fit(history, options.capacity)
        least = _LEAST_ERROR * site.ats.threshold
        most = min(_MOST_ROWS, _MOST_FORECASTS // site.leads)
        rows = thinned(np.flatnonzero(np.isfinite(history.flow)), most)
        outlook, observed = history.outlook[rows], history.ahead(history.flow)[rows]
        noise = max(float(np.nanmean(np.abs(observed[:, -1] - history.flow[rows]))), least)
        draft = Simulator(site, sewer, noise, 0.0, fit_extrapolation(history))

        def inputs(simulator: Simulator, states: Floats, outlook: Outlook) -> CorrectionInputs:
            ahead = simulator.ahead(states, outlook)
            return ahead if options.corrected else ahead._replace(signals=[np.zeros((1, 1))])

        trials, prior_sds = [], [options.prior_sd] if options.prior_sd else _PRIOR_SDS
        for done, prior_sd in enumerate(prior_sds):
            workshop.progress(done / len(prior_sds), "recalibrating through the history")
            simulator = replace(draft, prior_sd=prior_sd)
            states = history.states(simulator, rows)
            bare = inputs(simulator, states, without_rain_forecast(outlook))
            informed = inputs(simulator, states, outlook)
            correction = Correction.fit(bare, informed, observed, least)
            error = np.nanmean((correction.mean(informed) - observed) ** 2)
            trials.append((error, simulator, correction))
        _, simulator, correction = min(trials, key=lambda trial: trial[0])
        highest = sewer.capacity or highest_credible(history.flow, site.ats.threshold)
        return cls(site, simulator, correction, options.bands == "gamma", highest)

    def parameters(self) -> Json:
        return {
            "sewer": asdict(self.simulator.sewer),
            "noise": self.simulator.noise,
            "prior_sd": self.simulator.prior_sd,
            "extrapolation": self.simulator.extrapolation.tolist(),
            "correction": self.correction.to_json(),
            "has_gamma_bands": self.has_gamma_bands,
            "highest": self.highest,
        }

    @classmethod
    def restore(cls, site: Site, parameters: Json) -> Self:
        simulator = Simulator(
            site,
            LinearSewer(**parameters["sewer"]),
            parameters["noise"],
            parameters["prior_sd"],
            np.reshape(parameters["extrapolation"], (2, site.leads)),
        )
        correction = Correction.from_json(parameters["correction"])
        return cls(
            site, simulator, correction, parameters["has_gamma_bands"], parameters["highest"]
        )

    def describe(self) -> Json:
        sewer = self.simulator.sewer
        return {
            "summary": (
                f"{RESERVOIRS} reservoirs of about {sewer.time_constant:.0f} min draining about "
                f"{sewer.area:.0f} ha, recalibrated at every step"
            ),
            **sewer.describe(),
            "prior_sd": self.simulator.prior_sd,
            "bands": "gamma" if self.has_gamma_bands else "errors",
        }

    def initial_state(self) -> Floats:
        return self.simulator.initial_state()

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        return self.simulator.advance(states, steps)

    def forecast(self, states: Floats, outlook: Outlook) -> Forecast:
        inputs = self.simulator.ahead(states, outlook)
        mean = np.clip(self.correction.mean(inputs), 0, ceiling(self.highest, states[:, FLOW]))
        if self.has_gamma_bands:  # one factor for each path, so that its volume is gamma too
            factors = gammaincinv(_GAMMA_SHAPE, (np.arange(PATHS) + 0.5) / PATHS) / _GAMMA_SHAPE
            return Forecast.from_paths(mean[..., None] * factors, mean)
        size = self.correction.size(inputs)
        size *= widening_for_gaps(size, states[:, FLOW_AGE], states[:, RAIN_AGE], self.site)
        paths = self.correction.paths(inputs, mean, size)
        cap_paths(paths, ceiling(self.simulator.sewer.capacity, states[:, FLOW]), outlook.seeds)
        return Forecast.from_paths(paths, mean)
