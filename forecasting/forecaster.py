"""From a record to issued forecasts. The live cycle and the hindcast both run this.

At each issue time the last `Site.open_steps` steps are read afresh and run through the model
on top of a settled state. The step that falls out of that window is then settled for good, as
it was known at that moment.
"""

import logging
from dataclasses import replace
from itertools import pairwise

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.ats import AlertLevels, decide, onset_chance
from forecasting.calibration import Calibration, Conditions, stretched
from forecasting.fitted import FittedModel
from forecasting.issued import Issued, Reason, sample_of
from forecasting.memory import Memory, Settled
from forecasting.models.base import Forecast, path_quantiles
from forecasting.models.persistence import Persistence
from forecasting.overflow import filling, overflow_volumes
from forecasting.quality import StepValues, step_values
from forecasting.record import Record
from forecasting.site import DAY, HOUR, MINUTE, Site
from forecasting.steps import Outlook, Steps, look_ahead, lookback, observe

WARM_UP = 14 * DAY
_BLIND_FOR_AT_MOST = 90 * MINUTE
_LEADS_PER_BATCH = 256 * 18
_FEWEST_CROSSING = 0.05
_OUTAGES = Reason.FLOW_MISSING | Reason.RAIN_MISSING | Reason.UPSTREAM_MISSING

logger = logging.getLogger(__name__)


class Forecaster:
    """Issues one site's forecasts with one model, or with none."""

    def __init__(self, site: Site, fitted: FittedModel | None, *, failed: bool = False) -> None:
        """`failed` says that there is a model, but that it could not be loaded."""
        self.site, self.fitted = site, fitted
        self._inputs = fitted.model.site if fitted else site
        self._fallback = Persistence.untrained(self._inputs)
        self._without_model = Reason.MODEL_FAILED if fitted or failed else Reason.NO_MODEL
        learnt = fitted.alert_levels if fitted else AlertLevels()
        self._levels = AlertLevels(
            site.ats.raise_probability or learnt.raise_probability,
            site.ats.release_probability or learnt.release_probability,
        )

    def lookback(self, *, warm_up: bool) -> int:
        """How far before the first issue time the record must reach."""
        return lookback(self.site, self.site.open_steps + 1) + warm_up * (WARM_UP + self.site.step)

    def issue(self, record: Record, memory: Memory, times: Ints) -> tuple[Issued, Memory]:
        """Forecast at consecutive step ends. The state is rebuilt from the record if `memory`
        does not lead up to them, and whenever a reading arrives for a step already settled."""
        rebuilds = self._late_arrivals(record, times)
        batches = np.arange(0, len(times), max(1, _LEADS_PER_BATCH // self.site.leads))
        parts = []
        for lo, hi in pairwise([*np.union1d(batches, np.flatnonzero(rebuilds)), len(times)]):
            settled, previous = memory.settled, int(times[lo]) - self.site.step
            if rebuilds[lo] or settled is None or settled.issued_at != previous:
                settled = self._warm_up(record, int(times[lo]), self._inputs.open_steps + 1)
            part, memory = self._issue(record, memory, settled, times[lo:hi], settle=True)
            parts.append(part)
        return Issued.join(parts), memory

    def issue_between_steps(
        self, record: Record, memory: Memory, time: int
    ) -> tuple[Issued, Memory]:
        """Forecast from steps that end at `time`, so that the newest reading counts at once.
        Only the alert's part of the memory changes."""
        settled = memory.settled
        if settled is None or settled.issued_at != time // self.site.step * self.site.step:
            settled = self._warm_up(record, time, self._inputs.open_steps)
        return self._issue(record, memory, settled, np.array([time]), settle=False)

    def _late_arrivals(self, record: Record, times: Ints) -> Bools:
        step, late = self.site.step, np.zeros(len(times), dtype=bool)
        for sensor in self._inputs.sensors:
            series = record.series(sensor.name)
            lo, hi = np.searchsorted(series.times, [times[0] - WARM_UP, times[-1]])
            seen_at = np.ceil(series.arrivals[lo:hi] / step) * step
            age = seen_at - series.times[lo:hi]
            was_settled = (age >= (self._inputs.open_steps + 1) * step) & (age < WARM_UP)
            late |= np.isin(times, seen_at[was_settled])
        return late

    def _warm_up(self, record: Record, time: int, left_open: int) -> Settled:
        count = self.site.steps_in(WARM_UP)
        steps = observe(record, self._inputs, np.array([time]), count + left_open)[0][:, :count]
        fallback = self._fallback.advance(self._fallback.initial_state()[None], steps)
        model = self._advance(self._initial_state()[None], steps)
        return Settled(time, steps.dry_spell[0, -1], fallback[0, -1], model[0, -1])

    def _initial_state(self) -> Floats:
        return self.fitted.model.initial_state() if self.fitted else np.empty(0)

    def _advance(self, states: Floats, steps: Steps) -> Floats:
        if self.fitted:
            try:
                return self.fitted.model.advance(np.ascontiguousarray(states), steps)
            except Exception:
                logger.exception("%s: the model failed to advance", self.site.name)
        return np.full((*steps.times.shape, states.shape[1]), np.nan)

    def _issue(
        self, record: Record, memory: Memory, settled: Settled, times: Ints, settle: bool
    ) -> tuple[Issued, Memory]:
        site = self._inputs
        recent, sensors = observe(record, site, times, site.open_steps + settle)
        dry = np.array([settled.dry_spell])
        fallback, model = settled.fallback[None], settled.model[None]
        if settle:
            closing = recent[None, :, 0].after(dry, site)
            dry = closing.dry_spell[0]
            fallback = self._fallback.advance(fallback, closing)[0]
            model = self._advance(model, closing)[0]
            now_settled = Settled(int(times[-1]), dry[-1], fallback[-1], model[-1])
            memory, recent = replace(memory, settled=now_settled), recent[:, 1:]
        recent = recent.after(dry, site)
        future_rain = self.fitted.future_rain if self.fitted else "none"
        outlook = look_ahead(record, site, times, future_rain)

        forecast = self._from_model(self._advance(model, recent)[:, -1], outlook)
        fell_back = np.ones(len(times), dtype=bool) if forecast is None else ~_is_finite(forecast)
        if forecast is None or fell_back.any():
            states = self._fallback.advance(fallback, recent)[:, -1]
            forecast = _patch(forecast, self._fallback.forecast(states, outlook), fell_back)

        reasons = self._missing_inputs(sensors, outlook, times) | fell_back * self._without_model
        outage = reasons & _OUTAGES != 0
        now = Conditions(times, recent.wet[:, -1], outage, ~fell_back)
        calibration = Calibration.for_site(site, memory.calibration)
        adapt = bool(self.fitted and self.fitted.family == "auto")
        if settle:
            factors, calibration = calibration.verify(forecast, now, closing.flow[0], site, adapt)
            memory = replace(memory, calibration=calibration)
        else:
            factors = calibration.factors(now)
        if adapt:
            forecast = stretched(forecast, np.where(fell_back[:, None, None], 1, factors), site)
        flow_age = times - sensors[site.inflow.name].newest_time
        guided_by_rain = (
            ~fell_back
            & (reasons & Reason.RAIN_MISSING == 0)
            & bool(site.gauges and self.fitted and self.fitted.model.needs_rain)
        )
        trusted = _is_finite(forecast) & (
            (flow_age <= site.inflow.silent_after)
            | (guided_by_rain & (flow_age <= _BLIND_FOR_AT_MOST))
        )

        above = recent.flow > site.ats.threshold
        above_now = np.where(np.isnan(recent.flow[:, -1]), above[:, -2], above[:, -1])
        sustained = above[:, -site.steps_in(site.ats.sustain) :].all(axis=1)
        chance = onset_chance(forecast.paths, site)
        exceeding = np.where(fell_back, above_now, sustained)
        alert, alert_state = decide(memory.alert, self._levels, times, chance, exceeding, trusted)

        volumes = np.cumsum(forecast.paths, axis=1) * np.float32(site.step / HOUR)
        crossing = forecast.paths > site.ats.threshold
        spilled, level_missing = self._spilled(record, forecast, times)
        return Issued(
            times=times,
            mean=forecast.mean,
            quantiles=forecast.quantiles,
            p_exceed=crossing.mean(axis=2),
            volume_mean=volumes.mean(axis=2, dtype=np.float64),
            volume_quantiles=path_quantiles(volumes),
            flow=sensors[site.inflow.name].newest_value,
            flow_time=sensors[site.inflow.name].newest_time,
            wet=recent.wet[:, -1],
            reasons=reasons | level_missing * Reason.BASIN_LEVEL_MISSING,
            trusted=trusted,
            ats_probability=chance,
            alert=alert,
            seconds_to_threshold=np.where(above_now, 0, _first_crossing(crossing) * site.step),
            peak=np.median(forecast.paths.max(axis=1), axis=1),
            overflow_probability=np.sign(spilled).mean(axis=1),
            overflow_volume=spilled.mean(axis=1),
            sample_paths=sample_of(forecast.paths),
        ), replace(memory, alert=alert_state)

    def _from_model(self, states: Floats, outlook: Outlook) -> Forecast | None:
        if self.fitted:
            try:
                return self.fitted.model.forecast(np.ascontiguousarray(states), outlook)
            except Exception:
                logger.exception("%s: the model failed to forecast", self.site.name)
        return None

    def _missing_inputs(
        self, sensors: dict[str, StepValues], outlook: Outlook, times: Ints
    ) -> Ints:
        site = self._inputs
        silent = {
            s.name: ~(times - sensors[s.name].newest_time <= s.silent_after) for s in site.sensors
        }
        reasons = silent[site.inflow.name] * int(Reason.FLOW_MISSING)
        if site.gauges:
            reasons |= np.all([silent[s.name] for s in site.gauges], axis=0) * Reason.RAIN_MISSING
        for sensor in site.upstream:
            reasons |= silent[sensor.name] * Reason.UPSTREAM_MISSING
        if self.fitted and self.fitted.future_rain == "stored":
            reasons |= np.isnan(outlook.rain[:, 0]) * Reason.RAIN_FORECAST_MISSING
        return reasons

    def _spilled(self, record: Record, forecast: Forecast, times: Ints) -> tuple[Floats, Bools]:
        """Each path's overflow, and where the basin's level had to be guessed."""
        basin, unknown = self.site.basin, np.zeros(len(times), dtype=bool)
        if basin is None:
            return np.full((len(times), 1), np.nan), unknown
        filled = np.zeros(len(times))
        if basin.level_series:
            sensor = next(s for s in self.site.sensors if s.name == basin.level_series)
            level = step_values(record.series(sensor.name), sensor, self.site.step, times, 1)
            unknown = ~(times - level.newest_time <= sensor.silent_after)
            filled = np.where(unknown, 0.5, filling(level.newest_value, basin))
        return overflow_volumes(forecast.paths, filled, basin, self.site.step), unknown


def _is_finite(forecast: Forecast) -> Bools:
    return np.isfinite(forecast.mean.sum(axis=1) + forecast.quantiles.sum(axis=(1, 2)))


def _patch(forecast: Forecast | None, spare: Forecast, rows: Bools) -> Forecast:
    """`forecast`, with `spare` in the given rows."""
    if forecast is None:
        return spare
    paths = spare.paths[:, :, np.arange(forecast.paths.shape[2]) % spare.paths.shape[2]]
    return Forecast(
        np.where(rows[:, None], spare.mean, forecast.mean),
        np.where(rows[:, None, None], spare.quantiles, forecast.quantiles),
        np.where(rows[:, None, None], paths, forecast.paths),
    )


def _first_crossing(crossing: Bools) -> Floats:
    """The median lead, in steps, at which the paths that cross first do so."""
    crossed = np.logical_or.accumulate(crossing, axis=1).mean(axis=2)
    lead = 1.0 + np.argmax(crossed >= crossed[:, -1:] / 2, axis=1)
    return np.where(crossed[:, -1] >= _FEWEST_CROSSING, lead, np.nan)
