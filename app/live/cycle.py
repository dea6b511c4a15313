"""One site's cycle: read a snapshot, forecast, then store everything in one transaction."""

import logging
from dataclasses import replace

import sqlalchemy as sa

from app.alerts.conditions import Situation, present_conditions
from app.alerts.lifecycle import reconcile
from app.context import Context
from app.jobs.active_models import ActiveModels
from app.jobs.queue import recalibrate_if_due
from app.live.inputs import CycleInputs, read_inputs
from app.live.scales import store_scale_changes, watch_scales
from app.notify.routing import queue_forecast
from db import forecasts, rain_forecasts, readings, sites
from db.database import Row
from forecasting.arrays import Json
from forecasting.control.advice import advise
from forecasting.issued import Ground, IssuedForecasts, Reason
from forecasting.issuing.cycle_state import CycleState
from forecasting.issuing.signs import storm_signs
from forecasting.observations.record import RAIN_FORECAST_MAX_AGE

logger = logging.getLogger(__name__)


def is_due(last_issue: int | None, now: float, cycle: int) -> bool:
    """Whether this slot has no forecast yet, or the clock has been set back since the last."""
    return last_issue is None or not now // cycle * cycle <= last_issue <= now + cycle


class Cycles:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._models = ActiveModels()

    def run(self, name: str, time: int, *, on_demand: bool = False) -> bool:
        """Issue the forecast for `time`, and say whether that was still to be done.

        On demand, a slot is run again if the inputs or the model have changed.
        """
        database = self._context.database
        with database.exclusive(f"cycle {name}", wait=on_demand) as ours:
            if not ours:
                return False
            with database.read() as connection:
                site_row = sites.get(connection, name)
                if not self._is_wanted(connection, site_row, time, on_demand):
                    return False
                model = self._models.get(
                    connection, self._context.sites[name], site_row.active_model_id
                )
                inputs = read_inputs(connection, self._context, site_row, model, time)
            inputs = watch_scales(inputs)
            issued, cycle_state = self._forecast(inputs, time)
            learnt = cycle_state.profiles.by_series if cycle_state.profiles else {}
            inputs = replace(inputs, record=replace(inputs.record, profiles=learnt))
            beside = {"signs": _signs(inputs, issued), "outflows": _outflows(inputs, time)}
            with database.write() as connection:
                return self._store(connection, inputs, issued, beside, cycle_state)

    def _is_wanted(
        self, connection: sa.Connection, site_row: Row, time: int, on_demand: bool
    ) -> bool:
        cycle = self._context.settings.sites[site_row.name].cycle
        if site_row.issued_at is None or site_row.issued_at > self._context.clock.now() + cycle:
            return True
        if time <= site_row.issued_at:
            return False
        if not on_demand or is_due(site_row.issued_at, time, cycle):
            return True
        series = readings.series_of(connection, site_row.name).values()
        nowcasts = rain_forecasts.load(
            connection, site_row.name, time - RAIN_FORECAST_MAX_AGE, time
        )
        stored = [row.stored_at or 0 for row in series] + [f.arrived_at for f in nowcasts]
        backfills = readings.unseen_backfills(connection, site_row.name)
        return (
            site_row.active_model_id != site_row.issued_model_id
            or max(stored) > site_row.issued_at
            or any(backfill.stored_at >= site_row.issued_at for backfill in backfills)
        )

    def _forecast(self, inputs: CycleInputs, time: int) -> tuple[IssuedForecasts, CycleState]:
        forecaster, record, cycle_state = inputs.forecaster, inputs.record, inputs.cycle_state
        site, ends = forecaster.site, inputs.step_ends

        def spoilt(cycle_state: CycleState, backfills: list[Row]) -> CycleState:
            """Without its settled state, if readings have since been stored behind it."""
            settled = cycle_state.settled
            closed = settled.issued_at - site.open_steps * site.step if settled else 0
            behind = any(backfill.earliest <= closed for backfill in backfills)
            return replace(cycle_state, settled=None) if behind else cycle_state

        if len(ends):
            start = spoilt(cycle_state, inputs.backfills_by_step_end)
            issued, cycle_state = forecaster.issue(record, start, ends)
        if time != site.last_step_end(time):
            start = spoilt(cycle_state, inputs.backfills_since)
            issued, between = forecaster.issue_between_steps(record, start, time)
            cycle_state = replace(between, settled=cycle_state.settled)
        if forecaster.fitted and issued.reasons[-1] & Reason.MODEL_FAILED:
            # Or a spoilt state would fail it for good.
            cycle_state = replace(cycle_state, settled=None)
        return issued[-1:], cycle_state

    def _store(
        self,
        connection: sa.Connection,
        inputs: CycleInputs,
        issued: IssuedForecasts,
        beside: Json,
        cycle_state: CycleState,
    ) -> bool:
        context, model, time = self._context, inputs.model, int(issued.times[0])
        site = inputs.forecaster.site
        model_id = model.id if model.fitted else None
        previous = inputs.site_row.issued_at
        progress = {
            "issued_at": time,
            "issued_model_id": model_id,
            "memory": cycle_state.to_bytes(),
        }
        if not sites.advance(connection, inputs.site_row, **progress):
            return False
        forecast = forecasts.store(
            connection,
            site.name,
            issued,
            step=site.step,
            horizon=site.horizon,
            model_id=model_id,
            model_version=model.version,
            family=model.fitted.family if model.fitted else "persistence",
            live_skill=cycle_state.live_skill(),
            **beside,
        )
        readings.forget_backfills(connection, [row.id for row in inputs.backfills_by_step_end])
        store_scale_changes(connection, inputs, time)
        readings.start_watching(connection, site.name, time)
        situation = Situation(site, forecast, model, cycle_state, inputs.record, previous)
        reconcile(
            connection, context, site.name, present_conditions(connection, context, situation), time
        )
        queue_forecast(connection, context, forecast)
        recalibrate_if_due(connection, context, site.name, model, cycle_state, previous, time)
        return True


def _signs(inputs: CycleInputs, issued: IssuedForecasts) -> Json | None:
    """None while there is nothing to explain."""
    if not issued.wet[0] and (issued.ground is None or issued.ground[0] == Ground.CLEAR):
        return None
    site, fitted = inputs.forecaster.site, inputs.model.fitted
    reads_forecasts = bool(fitted and fitted.rain_ahead == "stored")
    return storm_signs(inputs.record, site, int(issued.times[0]), reads_forecasts)


def _outflows(inputs: CycleInputs, time: int) -> Json | None:
    site, fitted = inputs.forecaster.site, inputs.model.fitted
    if site.network is None:
        return None
    runoff, future_rain = (fitted.runoff, fitted.future_rain) if fitted else (None, "none")
    under_ats = inputs.has_ats_capacity
    try:
        advice = advise(inputs.record, site, site.network, runoff, time, under_ats, future_rain)
    except Exception:  # the ATS advice must go out regardless
        logger.exception("%s: there is no outflow advice", site.name)
        return None
    return advice.to_json(site.network)
