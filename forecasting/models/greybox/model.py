"""The greybox family behind the model interface."""

from dataclasses import asdict, dataclass, replace
from typing import Self

import numpy as np

from forecasting.arrays import Bools, Floats, Json
from forecasting.errors import TrainingError
from forecasting.models.base import Executor, Forecast, Model
from forecasting.models.capacity import FULL_FROM, cap_paths, ceiling, highest_credible
from forecasting.models.gaps import SILENT_RAIN_WIDENING, rain_ages
from forecasting.models.greybox import bands
from forecasting.models.greybox.cascade import Cascade
from forecasting.models.greybox.ensemble import mean_flow, simulate
from forecasting.models.greybox.estimation import estimate, rebased
from forecasting.models.greybox.kalman import Inputs, run_filter
from forecasting.models.greybox.options import Estimation, GreyboxOptions
from forecasting.models.greybox.sample import Sample, filter_inputs, observed_scale
from forecasting.models.greybox.selection import rank_variants
from forecasting.models.rain_forecast import without_rain_forecast
from forecasting.models.rain_input import (
    fit_extrapolation,
    rain_ahead,
    rain_windows,
    window_length,
)
from forecasting.models.rows import thinned
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.observations.weather import LONG_DRY
from forecasting.site import DAY, HOUR, Site

_FLOW, _SURPRISE, _RAIN_AGE, _DRY_SPELL = range(-4, 0)
_CALIBRATION_ISSUES, _CALIBRATION_PATHS = 2500, 200


@dataclass(frozen=True, eq=False)
class Greybox(Model):
    """The state is the filter's, the recent rain, and the four values indexed above."""

    options_type = GreyboxOptions

    site: Site
    cascade: Cascade
    estimation: Estimation
    extrapolation: Floats
    stretch: Floats
    """(without and with a rain forecast, WEATHERS, leads, below and above)"""
    paths: int
    variants: list[Json]
    highest: float = np.inf
    """The mean forecast stops here, though paths may go beyond."""

    @classmethod
    def fit(cls, history: TrainingHistory, options: GreyboxOptions, workshop: Executor) -> Self:
        _require_flow(history)
        extrapolation = fit_extrapolation(history)
        ranked = rank_variants(history, extrapolation, options, workshop.part(0, 0.8))
        best, table = ranked[0], [variant.row() for variant in ranked]
        chosen = cls(
            history.site,
            best.cascade,
            best.estimation,
            extrapolation,
            np.ones((2, len(bands.WEATHERS), history.site.leads, 2)),
            options.paths,
            table,
        )
        return chosen._estimated(history, workshop.part(0.8, 1))

    def refit(self, history: TrainingHistory, options: GreyboxOptions, workshop: Executor) -> Self:
        old = self.cascade
        if (
            history.site != self.site
            or options.reservoirs not in (None, old.reservoirs)
            or options.diffusion not in (None, old.diffusion)
            or options.estimation not in (None, self.estimation)
            or options.adaptive_dry_flow != (old.dry_flow_noise > 0)
            or history.rain.any() != (old.area > 0)
        ):
            return self.fit(history, options, workshop)
        _require_flow(history)
        cascade = rebased(old, history, options.capacity)
        warm = replace(
            self, cascade=cascade, extrapolation=fit_extrapolation(history), paths=options.paths
        )
        return warm._estimated(history, workshop)

    def _estimated(self, history: TrainingHistory, executor: Executor) -> Self:
        sample = Sample.of(history, self.cascade, self.extrapolation, steps=12000, issues=2400)
        model = replace(self, cascade=estimate(self.cascade, sample, self.estimation, rounds=10))
        executor.progress(0.8, "calibrating the bands")
        highest = self.cascade.capacity or highest_credible(history.flow, self.site.ats.threshold)
        return replace(model, stretch=model._calibrated_stretch(history), highest=highest)

    def _calibrated_stretch(self, history: TrainingHistory) -> Floats:
        states, observed = history.states(self), history.ahead(history.flow / self.cascade.unit)
        full = FULL_FROM * (self.cascade.capacity or np.inf) / self.cascade.unit
        usable = np.isfinite(history.flow) & ~self._rain_silent(states)
        weather, stretch = bands.weather(states[:, _DRY_SPELL]), np.ones_like(self.stretch)
        for kind in range(len(bands.WEATHERS)):
            rows = thinned(np.flatnonzero(usable & (weather == kind)), _CALIBRATION_ISSUES)
            outlook, surprise = history.outlook[rows], states[rows, _SURPRISE]
            paths = self._simulate(states[rows], without_rain_forecast(outlook), _CALIBRATION_PATHS)
            stretch[:, kind] = bands.fit_stretch(
                paths, observed[rows], full, surprise, stretch[0, kind]
            )
            if np.isfinite(outlook.rain).any():
                paths = self._simulate(states[rows], outlook, _CALIBRATION_PATHS)
                covered = np.where(np.isnan(outlook.rain), np.nan, observed[rows])
                stretch[1, kind] = bands.fit_stretch(
                    paths, covered, full, surprise, stretch[0, kind]
                )
        return stretch

    def parameters(self) -> Json:
        return {
            "cascade": {
                name: list(value) if isinstance(value, tuple) else value
                for name, value in asdict(self.cascade).items()
            },
            "estimation": self.estimation,
            "extrapolation": self.extrapolation.tolist(),
            "stretch": self.stretch.tolist(),
            "paths": self.paths,
            "highest": self.highest,
            "variants": self.variants,
        }

    @classmethod
    def restore(cls, site: Site, parameters: Json) -> Self:
        stored: Json = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in parameters["cascade"].items()
        }
        return cls(
            site,
            Cascade(**stored),
            parameters["estimation"],
            np.reshape(parameters["extrapolation"], (2, site.leads)),
            np.reshape(parameters["stretch"], (2, len(bands.WEATHERS), site.leads, 2)),
            parameters["paths"],
            parameters["variants"],
            parameters["highest"],
        )

    def describe(self) -> Json:
        cascade = self.cascade
        pattern = cascade.daily_pattern(np.arange(0, DAY, HOUR)) * cascade.unit
        limits = {
            "capacity_m3h": round(cascade.capacity or 0),
            "backlog_m3": round(cascade.backlog),
        }
        return {
            "summary": (
                f"{cascade.reservoirs} reservoirs of {cascade.time_constant:.0f} min draining "
                f"{cascade.area:.0f} ha, with {cascade.diffusion}-dependent noise"
            ),
            "reservoirs": cascade.reservoirs,
            "diffusion": cascade.diffusion,
            "estimation": self.estimation,
            "effective_area_ha": round(cascade.area, 2),
            "time_constant_min": round(cascade.time_constant, 1),
            "rain_delay_min": round(cascade.delay, 1),
            "mean_travel_time_min": round(
                cascade.delay + cascade.reservoirs * cascade.time_constant, 1
            ),
            "dry_flow_m3h": round(cascade.dry_flow, 1),
            "daily_range_m3h": round(float(np.ptp(pattern)), 1),
            "adaptive_dry_flow": cascade.dry_flow_noise > 0,
            **(limits if cascade.capacity else {}),
            "variants": self.variants,
        }

    def initial_state(self) -> Floats:
        start = self.cascade.equations(self.site.step).start
        return np.concatenate(
            [start, np.zeros(window_length(self.site)), [0.0, 1.0, 0.0, LONG_DRY]]
        )

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        site, cascade = self.site, self.cascade
        filtered, window = self._parts(states)
        age = rain_ages(steps, site, states[:, _RAIN_AGE])
        pattern, flow = cascade.daily_pattern(steps.local), steps.flow / cascade.unit
        rain_silent = age > site.rain_silent_after
        inputs = filter_inputs(cascade, site, window, steps.rain, rain_silent, pattern, flow)
        after = run_filter(cascade.equations(site.step), filtered, inputs)
        errors = observed_scale(flow, cascade) - observed_scale(after.predicted, cascade)
        errors[steps.flow > FULL_FROM * (cascade.capacity or np.inf)] = np.nan
        scores = errors / np.sqrt(after.variance)
        surprise = bands.track_surprise(scores, states[:, _SURPRISE], site.step)
        latest = np.stack([np.nan_to_num(steps.flow), surprise, age, steps.dry_spell], axis=2)
        return np.concatenate([after.states, rain_windows(window, steps.rain), latest], axis=2)

    def expected(self, states: Floats, outlook: Outlook) -> Floats:
        return np.minimum(self._unlimited(states, outlook), ceiling(self.highest, states[:, _FLOW]))

    def _unlimited(self, states: Floats, outlook: Outlook) -> Floats:
        equations = self.cascade.equations(self.site.step, frozen_dry_flow=True)
        flow = mean_flow(equations, self._parts(states)[0], self._inputs_ahead(states, outlook))
        return np.maximum(flow * self.cascade.unit, 0)

    def forecast(self, states: Floats, outlook: Outlook) -> Forecast:
        paths = self._simulate(states, outlook, self.paths)
        weather = bands.weather(states[:, [_DRY_SPELL]])
        has_rain_forecast = np.isfinite(outlook.rain).astype(int)
        stretch = self.stretch[has_rain_forecast, weather, np.arange(self.site.leads)]
        widest = self.stretch[0].max(axis=0)
        stretch[self._rain_silent(states)] = widest * [1.0, SILENT_RAIN_WIDENING]
        bands.apply_stretch(paths, stretch * bands.widening(states[:, _SURPRISE]))
        unlimited = self._unlimited(states, outlook)
        highest = ceiling(self.highest, states[:, _FLOW])
        # Without a capacity to stop at, paths shrink with their mean and keep their spread.
        shrink = np.ones(1) if self.cascade.capacity else highest / np.maximum(unlimited, highest)
        paths *= (self.cascade.unit * shrink).astype(np.float32)[..., None]
        cap_paths(paths, ceiling(self.cascade.capacity, states[:, _FLOW]), outlook.seeds)
        return Forecast.from_paths(paths, np.minimum(unlimited, highest))

    def _parts(self, states: Floats) -> tuple[Floats, Floats]:
        """The filter's state and the rain window."""
        edge = _FLOW - window_length(self.site)
        return states[:, :edge], states[:, edge:_FLOW]

    def _rain_silent(self, states: Floats) -> Bools:
        return states[:, _RAIN_AGE] > self.site.rain_silent_after

    def _inputs_ahead(self, states: Floats, outlook: Outlook) -> Inputs:
        window, pattern = self._parts(states)[1], self.cascade.daily_pattern(outlook.local)
        rain = rain_ahead(window, outlook.rain, self.extrapolation, self.site)
        silent = np.broadcast_to(self._rain_silent(states)[:, None], rain.shape)
        unmeasured = np.full(rain.shape, np.nan)
        return filter_inputs(self.cascade, self.site, window, rain, silent, pattern, unmeasured)

    def _simulate(self, states: Floats, outlook: Outlook, paths: int) -> Floats:
        filtered, window = self._parts(states)
        inputs = self._inputs_ahead(states, outlook)
        # Extrapolated rain is all unsure; a forecast counts as half sure, fallen rain as sure.
        sure = np.nan_to_num(outlook.rain) / 2
        certain = filter_inputs(self.cascade, self.site, window, sure, *inputs[2:])
        unsure = inputs.runoff - certain.runoff
        equations = self.cascade.equations(self.site.step, frozen_dry_flow=True)
        return simulate(equations, filtered, inputs, unsure, outlook.seeds, paths)


def _require_flow(history: TrainingHistory) -> None:
    if np.isfinite(history.flow).sum() * history.site.step < 2 * DAY:
        raise TrainingError("the reservoirs need at least two days of good flow to be fitted")
