"""The drywet family behind the model interface."""

import math
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from forecasting.arrays import Floats, Json
from forecasting.models.base import Executor, Forecast, Model
from forecasting.models.capacity import cap_paths, ceiling, highest_credible
from forecasting.models.correction import Correction, CorrectionInputs
from forecasting.models.drywet.dry import DryFlow, Kernel, fit_dry_flow
from forecasting.models.drywet.options import DryWetOptions
from forecasting.models.drywet.selection import (
    LOOKBACK_MONTHS,
    Structure,
    capacity_of,
    choose_structure,
    latest,
    live_gauges,
    wet_series,
)
from forecasting.models.drywet.simulator import Simulator
from forecasting.models.drywet.wet import SLOWEST, Transfer, fit_measure, fit_transfer
from forecasting.models.gaps import widening_for_gaps
from forecasting.models.rain_forecast import without_rain_forecast
from forecasting.models.rain_input import M3_PER_HECTARE_MM, fit_extrapolation
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import HOUR, MINUTE, Site

_LEAST_ERROR = 1e-4
"""As a share of the ATS threshold."""
_ONSET = 0.05
"""The share of its peak at which the response to rain has begun."""
_MOST_FORECASTS = 1_000_000
"""Issues times leads to learn the correction from, which bounds its memory."""


@dataclass(frozen=True, eq=False)
class DryWet(Model):
    options_type = DryWetOptions

    site: Site
    structure: Structure
    simulator: Simulator
    correction: Correction
    training_fit: float
    highest: float
    """The mean forecast stops here, though paths may go beyond."""

    @classmethod
    def fit(cls, history: TrainingHistory, options: DryWetOptions, workshop: Executor) -> Self:
        dry = fit_dry_flow(latest(history, LOOKBACK_MONTHS[0]))
        structure = choose_structure(history, dry, options, workshop.part(0.1, 0.8))
        workshop.progress(0.8, "fitting the dry and wet parts")
        return cls._estimated(history, structure, options)

    def refit(self, history: TrainingHistory, options: DryWetOptions, workshop: Executor) -> Self:
        kept = self.structure
        if (
            history.site != self.site
            or (options.gauge is None and not set(kept.gauges) <= set(live_gauges(history)))
            or options.order not in (None, kept.order)
            or (options.gauge is not None and [options.gauge] != kept.gauges)
            or options.dry_lookback_months not in (None, kept.dry_months)
            or options.wet_lookback_months not in (None, kept.wet_months)
        ):
            return self.fit(history, options, workshop)
        return self._estimated(history, kept, options)

    @classmethod
    def _estimated(
        cls, history: TrainingHistory, structure: Structure, options: DryWetOptions
    ) -> Self:
        site = history.site
        dry = fit_dry_flow(latest(history, structure.dry_months))
        series = wet_series(history, dry, structure.gauges, structure.wet_months)
        transfer = fit_transfer(series, structure.order, capacity_of(history, options))
        simulated = transfer.total(series.dry, transfer.response(series.rain))
        fit = fit_measure(series.flow[series.rows], simulated[series.rows])

        history = latest(history, LOOKBACK_MONTHS[0])
        simulator = Simulator(site, structure.gauges, dry, transfer, fit_extrapolation(history))
        highest = min(highest_credible(history.flow, site.ats.threshold), transfer.capacity)
        return cls(site, structure, simulator, _fit_correction(simulator, history), fit, highest)

    def parameters(self) -> Json:
        dry, transfer = self.simulator.dry, self.simulator.transfer
        return {
            "structure": asdict(self.structure),
            "dry": {
                "profile": dry.profile.tolist(),
                "kernel": dry.kernel._asdict(),
                "days": dry.days,
            },
            "wet": {
                "numerator": transfer.numerator.tolist(),
                "denominator": transfer.denominator.tolist(),
                "delay": transfer.delay,
                "offset": float(transfer.offset),
                "capacity": transfer.capacity if math.isfinite(transfer.capacity) else None,
            },
            "extrapolation": self.simulator.extrapolation.tolist(),
            "correction": self.correction.to_json(),
            "fit": self.training_fit,
            "highest": self.highest,
        }

    @classmethod
    def restore(cls, site: Site, parameters: Json) -> Self:
        structure = Structure(**parameters["structure"])
        dry, wet = parameters["dry"], parameters["wet"]
        simulator = Simulator(
            site,
            structure.gauges,
            DryFlow(np.array(dry["profile"]), Kernel(**dry["kernel"]), dry["days"]),
            Transfer(
                np.array(wet["numerator"]),
                np.array(wet["denominator"]),
                wet["delay"],
                wet["offset"],
                math.inf if wet["capacity"] is None else wet["capacity"],
            ),
            np.reshape(parameters["extrapolation"], (2, site.leads)),
        )
        correction = Correction.from_json(parameters["correction"])
        return cls(site, structure, simulator, correction, parameters["fit"], parameters["highest"])

    def describe(self) -> Json:
        structure, dry, transfer = self.structure, self.simulator.dry, self.simulator.transfer
        step, gauges = self.site.step, ", ".join(structure.gauges)
        pulse = transfer.response(np.eye(1, self.site.steps_in(7 * SLOWEST))[0])
        poles = np.maximum(np.abs(np.roots(transfer.denominator)), 1e-9)
        wet = f"an order-{structure.order} response to {gauges}" if gauges else "no rain series"
        described = {
            "summary": f"A weekly dry pattern and {wet}; fit {self.training_fit:.2f}",
            "fit": round(self.training_fit, 3),
            "dry_flow_m3h": round(float(dry.profile.mean()), 1),
            "daily_range_m3h": round(float(np.ptp(dry.profile)), 1),
            "normal_dry_days": dry.days,
            "dry_lookback_months": structure.dry_months,
        }
        if math.isfinite(transfer.capacity):
            described["capacity_m3h"] = round(transfer.capacity, 1)
        if not gauges:
            return described
        return described | {
            "gauges": gauges,
            "order": structure.order,
            "wet_lookback_months": structure.wet_months,
            "effective_area_ha": round(float(pulse.sum()) * step / HOUR / M3_PER_HECTARE_MM, 2),
            "rain_delay_min": int(np.argmax(pulse >= _ONSET * pulse.max())) * step / MINUTE,
            "time_to_peak_min": int(pulse.argmax()) * step / MINUTE,
            "poles": [
                {"time_constant_min": round(-step / MINUTE / math.log(pole), 1)}
                for pole in np.sort(poles)
            ],
            "cross_validation": structure.trials,
        }

    def initial_state(self) -> Floats:
        return self.simulator.initial_state()

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        return self.simulator.advance(states, steps)

    def expected(self, states: Floats, outlook: Outlook) -> Floats:
        return self._mean(states, self.simulator.correction_inputs(states, outlook))

    def _mean(self, states: Floats, inputs: CorrectionInputs) -> Floats:
        highest = ceiling(self.highest, self.simulator.latest_flow(states))
        return np.clip(self.correction.mean(inputs), 0, highest)

    def forecast(self, states: Floats, outlook: Outlook) -> Forecast:
        inputs = self.simulator.correction_inputs(states, outlook)
        mean, size = self._mean(states, inputs), self.correction.size(inputs)
        size *= widening_for_gaps(size, *self.simulator.ages(states), self.site)
        paths = self.correction.paths(inputs, mean, size)
        ceilings = ceiling(self.simulator.transfer.capacity, self.simulator.latest_flow(states))
        cap_paths(paths, ceilings, outlook.seeds)
        return Forecast.from_paths(paths, mean)


def _fit_correction(simulator: Simulator, history: TrainingHistory) -> Correction:
    states, usable = history.states(simulator), np.isfinite(history.flow)
    rain_known = usable & ~simulator.rain_silent(states)
    rows = np.flatnonzero(rain_known if rain_known.sum() > usable.sum() / 10 else usable)
    rows = rows[:: 1 + len(rows) * history.site.leads // _MOST_FORECASTS]
    states, outlook = states[rows], history.outlook[rows]
    informed = bare = simulator.correction_inputs(states, outlook)
    if informed.has_rain_forecast.any():
        bare = simulator.correction_inputs(states, without_rain_forecast(outlook))
    least = _LEAST_ERROR * history.site.ats.threshold
    return Correction.fit(bare, informed, history.ahead(history.flow)[rows], least)
