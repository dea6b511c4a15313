"""From a record to issued forecasts. The live cycle and the hindcast both run this.

At each issue time the last `Site.open_steps` steps are read afresh and run through the model
on top of a settled state. The step that falls out of that window is then settled for good, as
it was known at that moment.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.ats.chance import AlertLevels, onset_chance
from forecasting.ats.decision import decide
from forecasting.issued import Ground, IssuedForecasts, Reason
from forecasting.issuing.assessment import OUTAGES, alert_evidence, assess_inputs, has_enough_data
from forecasting.issuing.calibration import Calibration, Conditions, stretched
from forecasting.issuing.consequences import basin_filling, consequences
from forecasting.issuing.cycle_state import CycleState, SettledState
from forecasting.issuing.fitted_model import FittedModel
from forecasting.models.base import WARM_UP, Forecast, Model
from forecasting.models.persistence import Persistence
from forecasting.moved import takes_former_keywords
from forecasting.observations.learning import (
    LEARNT_EVERY,
    LEARNT_FROM,
    current_profiles,
    learning_time,
)
from forecasting.observations.outlook import Outlook, look_ahead
from forecasting.observations.profile import Profiles
from forecasting.observations.record import InputRecord
from forecasting.observations.rhythm import REACH
from forecasting.observations.steps import ObservedSteps, lookback, observe
from forecasting.site import Site

_LEADS_PER_BATCH = 256 * 18
_WARMED_AT_ONCE = 256
_Result = TypeVar("_Result")

logger = logging.getLogger(__name__)


class Forecaster:
    """Issues one site's forecasts with one model, or with none."""

    def __init__(self, site: Site, fitted: FittedModel | None, *, failed: bool = False) -> None:
        """`failed` says that there is a model, but that it could not be loaded."""
        self.site, self.fitted = site, fitted
        self._inputs = fitted.model.site if fitted else site
        self._fallback = Persistence.untrained(self._inputs)
        self._without_model = Reason.MODEL_FAILED if fitted or failed else Reason.NO_MODEL
        self._levels = (fitted.alert_levels if fitted else AlertLevels()).overridden_by(site.ats)
        self._expects_rain_forecasts = bool(fitted and fitted.future_rain == "stored")
        self._future_rain = fitted.rain_ahead if fitted else "none"
        self._follows_rain = bool(self._inputs.gauges and fitted and fitted.model.needs_rain)

    def lookback(self, *, warm_up: bool, profiles: Profiles | None = None) -> int:
        """How far before the first issue time the record must reach."""
        reach = max(lookback(self.site, self.site.open_steps + 1, profiles), REACH)
        return reach + warm_up * (max(WARM_UP, LEARNT_FROM + LEARNT_EVERY) + self.site.step)

    @takes_former_keywords
    def issue(
        self, record: InputRecord, cycle_state: CycleState, times: Ints
    ) -> tuple[IssuedForecasts, CycleState]:
        """Forecast at consecutive step ends. The state is rebuilt from the record if
        `cycle_state` does not lead up to them, and whenever a reading comes for a settled step."""

        def parts() -> Iterator[IssuedForecasts]:
            nonlocal cycle_state
            for part, after in self.issue_in_batches(record, cycle_state, times):
                cycle_state = after
                yield part

        issued = IssuedForecasts.collect(parts(), len(times))
        return issued, cycle_state

    def issue_in_batches(
        self, record: InputRecord, cycle_state: CycleState, times: Ints
    ) -> Iterator[tuple[IssuedForecasts, CycleState]]:
        """`issue`, a few megabytes at a time: each batch, and the state after it."""
        rebuilds, lo = self._late_arrivals(record, times), 0
        while lo < len(times):
            judged, cycle_state = self._with_profiles(record, cycle_state, int(times[lo]))
            batch = times[lo : lo + max(1, _LEADS_PER_BATCH // self.site.leads)]
            learning = learning_time(cycle_state.profiles, self.site, batch)
            breaks = rebuilds[lo + 1 : lo + len(batch)] | (np.diff(learning) > 0)
            batch = batch[: 1 + np.append(breaks, True).argmax()]
            settled, previous = cycle_state.settled, int(batch[0]) - self.site.step
            if rebuilds[lo] or settled is None or settled.issued_at != previous:
                settled = self._warm_up(judged, int(batch[0]), self._inputs.open_steps + 1)
            part, cycle_state = self._issue(judged, cycle_state, settled, batch, settle=True)
            yield part, cycle_state
            lo += len(batch)

    @takes_former_keywords
    def issue_between_steps(
        self, record: InputRecord, cycle_state: CycleState, time: int
    ) -> tuple[IssuedForecasts, CycleState]:
        """Forecast from steps that end at `time`, so that the newest reading counts at once; or
        from the last whole step, if nothing has been measured since. No step is settled."""
        record, cycle_state = self._with_profiles(record, cycle_state, time)
        settled, step_end = cycle_state.settled, self.site.last_step_end(time)
        lag = 0 if record.has_readings(self._inputs.sensors, step_end, time) else time - step_end
        if settled is None or settled.issued_at != step_end:
            settled = self._warm_up(record.sooner(lag), time - lag, self._inputs.open_steps)
        return self._issue(record, cycle_state, settled, np.array([time]), settle=False, lag=lag)

    def _with_profiles(
        self, record: InputRecord, cycle_state: CycleState, now: int
    ) -> tuple[InputRecord, CycleState]:
        inherited = self.fitted.profiles if self.fitted else None
        profiles = current_profiles(record, self.site, now, cycle_state.profiles, inherited)
        return replace(record, profiles=profiles.by_series), replace(cycle_state, profiles=profiles)

    def _late_arrivals(self, record: InputRecord, times: Ints) -> Bools:
        step, late = self.site.step, np.zeros(len(times), dtype=bool)
        for sensor in self._inputs.sensors:
            series = record.series(sensor.name)
            lo, hi = np.searchsorted(series.times, [times[0] - WARM_UP, times[-1]])
            seen_at = self.site.next_step_end(np.ceil(series.arrivals[lo:hi]))
            age = seen_at - series.times[lo:hi]
            was_settled = (age >= (self._inputs.open_steps + 1) * step) & (age < WARM_UP)
            late |= np.isin(times, seen_at[was_settled])
        return late

    def _warm_up(self, record: InputRecord, time: int, left_open: int) -> SettledState:
        count = self.site.steps_in(WARM_UP)
        steps = observe(record, self._inputs, np.array([time]), count + left_open)[0][:, :count]
        fallback = self._fallback.advance(self._fallback.initial_state()[None], steps)
        model = self._initial_state()[None]
        for lo in range(0, count, _WARMED_AT_ONCE):  # a model's state may be large
            model = self._after(model, steps[:, lo : lo + _WARMED_AT_ONCE])
        return SettledState(time, steps.dry_spell[0, -1], fallback[0, -1], model[0])

    def _initial_state(self) -> Floats:
        return self.fitted.model.initial_state() if self.fitted else np.empty(0)

    def _guarded(self, work: Callable[[Model], _Result], otherwise: _Result) -> _Result:
        """A model that fails must not take the cycle with it."""
        if self.fitted:
            try:
                return work(self.fitted.model)
            except Exception:
                logger.exception("%s: the model failed", self.site.name)
        return otherwise

    def _after(self, states: Floats, steps: ObservedSteps) -> Floats:
        states, spoilt = np.ascontiguousarray(states), np.broadcast_to(np.nan, states.shape)
        return self._guarded(lambda model: model.after(states, steps), spoilt)

    def _issue(
        self,
        record: InputRecord,
        cycle_state: CycleState,
        settled: SettledState,
        times: Ints,
        settle: bool,
        lag: int = 0,
    ) -> tuple[IssuedForecasts, CycleState]:
        """The steps end `lag` seconds before the issue time."""
        site, known = self._inputs, record.sooner(lag)
        recent, sensors = observe(known, site, times - lag, site.open_steps + settle)
        starts = np.array([settled.dry_spell]), settled.fallback[None], settled.model[None]
        settled_flow = recent.flow[:, 0] if settle else None
        if settle:
            starts, recent = self._settle(settled, recent[None, :, 0]), recent[:, 1:]
            cycle_state = replace(
                cycle_state, settled=SettledState(int(times[-1]), *(s[-1] for s in starts))
            )
        recent = recent.after(starts[0], site)
        outlook = look_ahead(known, site, times - lag, self._future_rain)
        forecast, fell_back = self._forecast(starts[1], starts[2], recent, outlook)
        forecast = _later(forecast, lag / site.step) if lag else forecast

        filled, level_missing = basin_filling(record, self.site, times)
        # Where there is no flow for even the fallback to go on, the model is not to blame.
        unmodelled = fell_back & (_is_finite(forecast) | (self.fitted is None))
        inputs = assess_inputs(record, sensors, times, site)
        reasons = inputs.reasons | unmodelled * self._without_model
        reasons |= level_missing * Reason.BASIN_LEVEL_MISSING
        if self._expects_rain_forecasts:
            reasons |= np.isnan(outlook.rain[:, 0]) * Reason.RAIN_FORECAST_MISSING
        now = Conditions(times, recent.wet[:, -1], reasons & OUTAGES != 0, ~fell_back)
        # Before, so that skill is that of what is published; after, as bands may be stretched.
        capacity = self.site.capacity  # where measured flow is above it, that is the limit
        bounded = forecast.within(None if capacity is None else np.fmax(inputs.flow, capacity))
        forecast, cycle_state = self._calibrate(bounded, now, settled_flow, cycle_state)
        forecast = forecast.within(bounded.limit)

        trusted = has_enough_data(reasons, inputs.good_age, self._follows_rain)
        trusted &= _is_finite(forecast)
        share = onset_chance(bounded.paths, site)  # unstretched, as when the levels were learnt
        chance = np.where(fell_back, share, self._levels.calibrated(share))
        implied = consequences(forecast, inputs.flow, filled, self.site)
        evidence = alert_evidence(
            times,
            recent,
            inputs._replace(reasons=reasons),
            np.where(trusted, chance, np.nan),
            implied["p_exceed"],
            self.site,
        )
        advice, alert = decide(cycle_state.alert, self._levels, self.site.ats, times, evidence)
        is_measured = advice.ground == Ground.HIGH_FLOW
        implied["seconds_to_threshold"][is_measured] = 0
        return IssuedForecasts(
            times=times,
            flow=inputs.flow,
            flow_time=inputs.flow_time,
            wet=now.wet,
            reasons=reasons,
            trusted=trusted,
            ats_probability=np.where(is_measured, 1.0, chance),
            alert=advice.active,
            ground=advice.ground,
            held_until=advice.held_until,
            valid_until=np.where(advice.valid, inputs.flow_time + inputs.patience, np.nan),
            **implied,
        ), replace(cycle_state, alert=alert)

    def _settle(
        self, settled: SettledState, closing: ObservedSteps
    ) -> tuple[Floats, Floats, Floats]:
        """The dry spell, the fallback's state and the model's, after each closing step."""
        closing = closing.after(settled.dry_spell, self._inputs)
        fallback = self._fallback.advance(settled.fallback[None], closing)
        start = np.ascontiguousarray(settled.model[None])
        spoilt = np.broadcast_to(np.nan, (*closing.times.shape, start.shape[1]))
        states = self._guarded(lambda model: model.advance(start, closing), spoilt)
        return closing.dry_spell[0], fallback[0], states[0]

    def _forecast(
        self, fallback: Floats, model: Floats, recent: ObservedSteps, outlook: Outlook
    ) -> tuple[Forecast, Bools]:
        """From the settled states. Also says where the fallback stood in for the model."""
        now = np.ascontiguousarray(self._after(model, recent))
        forecast = self._guarded(lambda own: own.forecast(now, outlook), None)
        fell_back = np.ones(len(model), dtype=bool) if forecast is None else ~_is_finite(forecast)
        if forecast is None or fell_back.any():
            states = self._fallback.advance(fallback, recent)[:, -1]
            forecast = _patch(forecast, self._fallback.forecast(states, outlook), fell_back)
        return forecast, fell_back

    def _calibrate(
        self,
        forecast: Forecast,
        now: Conditions,
        settled_flow: Floats | None,
        cycle_state: CycleState,
    ) -> tuple[Forecast, CycleState]:
        """Every model's skill is followed. Only `auto`'s bands are adjusted."""
        calibration = Calibration.for_site(self._inputs, cycle_state.calibration)
        adapt = self.fitted is not None and self.fitted.family == "auto"
        if settled_flow is None:
            factors = calibration.factors(now)
        else:
            factors, calibration = calibration.verify(
                forecast, now, settled_flow, self._inputs, adapt
            )
            cycle_state = replace(cycle_state, calibration=calibration)
        if adapt:
            forecast = stretched(
                forecast, np.where(now.by_model[:, None, None], factors, 1), self.site
            )
        return forecast, cycle_state


def _is_finite(forecast: Forecast) -> Bools:
    return np.isfinite(forecast.mean.sum(axis=1) + forecast.quantiles.sum(axis=(1, 2)))


def _later(forecast: Forecast, share: float) -> Forecast:
    """For steps that end this share of a step later."""

    def moved(values: Floats) -> Floats:
        return values + share * np.diff(values, axis=1, append=values[:, -1:])

    mean, quantiles, paths = map(moved, (forecast.mean, forecast.quantiles, forecast.paths))
    return Forecast(mean, quantiles, paths, forecast.limit)


def _patch(forecast: Forecast | None, spare: Forecast, rows: Bools) -> Forecast:
    """`forecast`, with `spare` in the given rows."""
    if forecast is None:
        return spare
    paths = spare.paths[:, :, np.arange(forecast.paths.shape[2]) % spare.paths.shape[2]]
    return Forecast(
        np.where(rows[:, None], spare.mean, forecast.mean),
        np.where(rows[:, None, None], spare.quantiles, forecast.quantiles),
        np.where(rows[:, None, None], paths, forecast.paths),
        None if forecast.limit is None else np.where(rows, np.inf, forecast.limit),
    )
