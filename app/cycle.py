"""One site's cycle: read a snapshot, forecast, then store everything in one transaction."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import sqlalchemy as sa

from app.active_models import ActiveModels, LoadedModel
from app.alerts.conditions import Situation, present_conditions
from app.alerts.lifecycle import reconcile
from app.clock import iso
from app.context import Context
from app.feeds import feed_health
from app.ingest import CLOCK_SKEW
from app.jobs.queue import recalibrate_if_due
from app.notify.routing import queue_forecast
from db import alerts, forecasts, rain_forecasts, readings, sites
from db.database import Row
from db.records import load_record
from forecasting.arrays import Ints
from forecasting.ats import AlertState
from forecasting.errors import InputError, StoredModelError
from forecasting.forecaster import Forecaster
from forecasting.issued import Issued, Reason
from forecasting.memory import Memory
from forecasting.quality import context_needed
from forecasting.record import RAIN_FORECAST_MAX_AGE, Record
from forecasting.site import HOUR

_CATCH_UP_TO = 6 * HOUR

logger = logging.getLogger(__name__)


def is_due(last_issue: int | None, now: float, cycle: int) -> bool:
    """Whether this slot has no forecast yet, or the clock has been set back since the last."""
    return last_issue is None or not now // cycle * cycle <= last_issue <= now + cycle


@dataclass(frozen=True)
class _Snapshot:
    state: Row
    model: LoadedModel
    forecaster: Forecaster
    memory: Memory
    step_ends: Ints
    """Those passed since the last cycle."""
    backfills_by_step_end: list[Row]
    backfills_since: list[Row]
    record: Record
    reported: set[str]


class Cycles:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._models = ActiveModels()

    def run(self, name: str, time: int, *, on_demand: bool = False) -> bool:
        """Issue the forecast for `time`, and say whether that was still to be done.

        On demand, a slot is run again if inputs have arrived or the model has changed.
        """
        database = self._context.database
        with database.exclusive(f"cycle {name}", wait=on_demand) as ours:
            if not ours:
                return False
            with database.read() as connection:
                state = sites.get(connection, name)
                if not self._is_wanted(connection, state, time, on_demand):
                    return False
                snapshot = self._read(connection, state, time)
            issued, memory = self._forecast(snapshot, time)
            with database.write() as connection:
                return self._store(connection, snapshot, issued, memory)

    def _is_wanted(self, connection: sa.Connection, state: Row, time: int, on_demand: bool) -> bool:
        cycle = self._context.settings.sites[state.name].cycle
        if state.issued_at is None or state.issued_at > self._context.clock.now() + cycle:
            return True
        if time <= state.issued_at:
            return False
        if not on_demand or is_due(state.issued_at, time, cycle):
            return True
        series = readings.series_of(connection, state.name).values()
        nowcasts = rain_forecasts.load(connection, state.name, time - RAIN_FORECAST_MAX_AGE, time)
        stored = [row.stored_at or 0 for row in series] + [f.arrived_at for f in nowcasts]
        return state.active_model_id != state.issued_model_id or max(stored) > state.issued_at

    def _read(self, connection: sa.Connection, state: Row, time: int) -> _Snapshot:
        site, sensors = self._context.sites[state.name], self._context.sensors[state.name]
        model = self._models.get(connection, site, state.active_model_id)
        forecaster = Forecaster(site, model.fitted, failed=model.problem is not None)
        memory = self._recall(connection, state, model, time)

        last_end = time // site.step * site.step
        if memory.settled and not (
            last_end - memory.settled.issued_at <= _CATCH_UP_TO
            and memory.settled.issued_at % site.step == 0
        ):
            memory = replace(memory, settled=None)
        first_end = memory.settled.issued_at + site.step if memory.settled else last_end
        backfills = readings.unseen_backfills(connection, site.name)
        reach = forecaster.lookback(warm_up=memory.settled is None or bool(backfills))
        reach = max(reach, *(2 * context_needed(sensor, site.step) for sensor in sensors.values()))
        record = load_record(connection, site.name, sensors, min(first_end, time) - reach, time)
        series = readings.series_of(connection, site.name)
        now = self._context.clock.stamp()
        _require_the_present(series[site.inflow.name], now)
        later = [b for b in backfills if first_end > last_end or last_end < b.stored_at <= now]
        return _Snapshot(
            state=state,
            model=model,
            forecaster=forecaster,
            memory=memory,
            step_ends=np.arange(first_end, last_end + 1, site.step),
            backfills_by_step_end=[backfill for backfill in backfills if backfill not in later],
            backfills_since=later,
            record=_arrived_already(record, time, now),
            reported={name for name, row in series.items() if row.stored_at is not None},
        )

    def _recall(
        self, connection: sa.Connection, state: Row, model: LoadedModel, time: int
    ) -> Memory:
        if state.memory and state.issued_at < time:
            try:
                memory = Memory.from_bytes(state.memory)
            except StoredModelError as error:
                logger.warning(
                    "%s: %s; rebuilding it", state.name, error, extra={"site": state.name}
                )
            else:
                same_model = model.fitted and model.id == state.issued_model_id
                still_none = model.fitted is None and state.issued_model_id is None
                return memory if same_model or still_none else memory.for_new_model()
        return Memory(
            AlertState(any(a.kind == "ats" for a in alerts.active(connection, state.name)))
        )

    def _forecast(self, snapshot: _Snapshot, time: int) -> tuple[Issued, Memory]:
        forecaster, record, memory = snapshot.forecaster, snapshot.record, snapshot.memory
        site, ends = forecaster.site, snapshot.step_ends

        def spoilt(memory: Memory, backfills: list[Row]) -> Memory:
            """Without its settled state, if readings have since been stored behind it."""
            closed = memory.settled.issued_at - site.open_steps * site.step if memory.settled else 0
            behind = any(backfill.earliest <= closed for backfill in backfills)
            return replace(memory, settled=None) if behind else memory

        if len(ends):
            start = spoilt(memory, snapshot.backfills_by_step_end)
            issued, memory = forecaster.issue(record, start, ends)
        if time % site.step:
            start = spoilt(memory, snapshot.backfills_since)
            issued, between = forecaster.issue_between_steps(record, start, time)
            memory = replace(between, settled=memory.settled)
        if forecaster.fitted and issued.reasons[-1] & Reason.MODEL_FAILED:
            memory = replace(memory, settled=None)  # or a spoilt state would fail it for good
        return issued[-1:], memory

    def _store(
        self, connection: sa.Connection, snapshot: _Snapshot, issued: Issued, memory: Memory
    ) -> bool:
        context, model, time = self._context, snapshot.model, int(issued.times[0])
        site = snapshot.forecaster.site
        model_id = model.id if model.fitted else None
        progress = {"issued_at": time, "issued_model_id": model_id, "memory": memory.to_bytes()}
        if not sites.advance(connection, snapshot.state, **progress):
            return False
        forecast = forecasts.store(
            connection,
            site.name,
            issued,
            step=site.step,
            model_id=model_id,
            model_version=model.version,
            family=model.fitted.family if model.fitted else "persistence",
            live_skill=memory.live_skill(),
        )
        readings.forget_backfills(connection, [row.id for row in snapshot.backfills_by_step_end])
        feeds = {
            name: feed_health(
                snapshot.record.series(name), sensor, site.step, time, name in snapshot.reported
            )
            for name, sensor in context.sensors[site.name].items()
        }
        previous = snapshot.state.issued_at
        situation = Situation(site, forecast, feeds, model, memory, snapshot.record, previous)
        reconcile(
            connection, context, site.name, present_conditions(connection, context, situation), time
        )
        queue_forecast(connection, context, forecast)
        recalibrate_if_due(connection, context, site.name, model, memory, previous, time)
        return True


def _require_the_present(inflow: Row, now: int) -> None:
    """Old readings must not pass for new ones because the clock has gone back to them.
    The first reading that is stored by the new time shows that the clock can be believed."""
    if (inflow.stored_at or 0) > now + CLOCK_SKEW:
        raise InputError(
            f"the clock has gone back: it says {iso(now)}, "
            f"but the last inflow reading was stored at {iso(inflow.stored_at)}"
        )


def _arrived_already(record: Record, time: int, now: int) -> Record:
    """Mend arrival times stamped by a clock that has since been set back."""
    mended = {
        name: replace(series, arrivals=np.where(series.arrivals > now, time, series.arrivals))
        for name, series in record.readings.items()
    }
    return replace(record, readings=mended)
