"""All that one cycle reads, from one snapshot of the database."""

import logging
from dataclasses import dataclass, field, replace

import numpy as np
import sqlalchemy as sa

from app.alerts.plant import plant_state
from app.common.clock import iso
from app.context import Context
from app.intake.ingest import CLOCK_SKEW, had_fast_clock, has_fast_clock
from app.jobs.active_models import LoadedModel
from db import alerts, periods, readings
from db.database import Row
from db.records import load_record
from forecasting.arrays import Ints
from forecasting.ats.decision import AlertState
from forecasting.control.advice import lookback_of
from forecasting.errors import InputError, StoredModelError
from forecasting.issuing.cycle_state import CycleState
from forecasting.issuing.forecaster import Forecaster
from forecasting.observations.flags import Quality
from forecasting.observations.learning import is_current
from forecasting.observations.quality import context_needed
from forecasting.observations.record import InputRecord, Period
from forecasting.observations.scale import ScaleChange
from forecasting.site import HOUR, Site

_CATCH_UP_TO = 6 * HOUR

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class CycleInputs:
    site_row: Row
    model: LoadedModel
    forecaster: Forecaster
    cycle_state: CycleState
    step_ends: Ints
    """Those passed since the last cycle."""
    backfills_by_step_end: list[Row]
    backfills_since: list[Row]
    record: InputRecord
    reach: int
    """How many seconds of readings it holds."""
    has_ats_capacity: bool
    """Known only at a site with a network of basins."""
    open_scale_changes: list[Row]
    new_scale_changes: dict[str, ScaleChange] = field(default_factory=dict)
    ended_scale_changes: dict[int, int] = field(default_factory=dict)
    """By the period's id, when it ended."""


def read_inputs(
    connection: sa.Connection, context: Context, site_row: Row, model: LoadedModel, time: int
) -> CycleInputs:
    site, sensors = context.sites[site_row.name], context.sensors[site_row.name]
    forecaster = Forecaster(site, model.fitted, failed=model.problem is not None)
    state = _recall(connection, site_row, model, time)
    if leap := context.clock.leapt(state.alert.decided_at, time):
        state = replace(state, alert=state.alert.later_by(leap))

    last_end = site.last_step_end(time)
    if state.settled and not (
        last_end - state.settled.issued_at <= min(_CATCH_UP_TO, site.ats.hold_without_flow / 2)
        and state.settled.issued_at == site.last_step_end(state.settled.issued_at)
    ):
        state = replace(state, settled=None)
    first_end = state.settled.issued_at + site.step if state.settled else last_end
    backfills = readings.unseen_backfills(connection, site.name)
    accepted = periods.accepted_scales(connection, site.name)
    knows_feeds = state.profiles and is_current(state.profiles, accepted, site, time)
    warm_up = state.settled is None or bool(backfills) or not knows_feeds
    reach = forecaster.lookback(warm_up=warm_up, profiles=state.profiles)
    reach = max(reach, *(2 * context_needed(sensor, site.step) for sensor in sensors.values()))
    reach = max(reach, lookback_of(site, site.network) if site.network else 0)
    record = load_record(
        connection, site.name, sensors.values(), min(first_end, time) - reach, time
    )
    now = context.clock.stamp()
    series = readings.series_of(connection, site.name)
    _require_the_present(series[site.inflow.name], now)
    if doubt := _older_than_it_looks(series[site.inflow.name], site.inflow.silent_after, now):
        record = record.setting_aside([doubt])
    later = [b for b in backfills if first_end > last_end or last_end < b.stored_at <= now]
    return CycleInputs(
        site_row=site_row,
        model=model,
        forecaster=forecaster,
        cycle_state=state,
        step_ends=np.arange(first_end, last_end + 1, site.step),
        backfills_by_step_end=[backfill for backfill in backfills if backfill not in later],
        backfills_since=later,
        record=_arrived_already(record, time, now),
        reach=reach,
        has_ats_capacity=bool(site.network) and _is_in_ats(connection, context, site, time),
        open_scale_changes=periods.open_scale_changes(connection, site.name),
    )


def _is_in_ats(connection: sa.Connection, context: Context, site: Site, time: int) -> bool:
    """By the plant's own word, since advice is not fact; and ATS takes time to start."""
    plant = plant_state(connection, context, site.name, time)
    return plant.state == "running" and time >= (plant.since or 0) + site.ats.activation


def _older_than_it_looks(inflow: Row, fresh_for: int, now: int) -> Period | None:
    """What a fast clock stamped must not pass for fresh, even once that clock has been set."""
    if has_fast_clock(inflow, now):
        until = now
    elif had_fast_clock(inflow) and now <= inflow.ahead_at + CLOCK_SKEW + fresh_for:
        until = inflow.ahead_at + CLOCK_SKEW
    else:
        return None
    return Period(inflow.name, inflow.ahead_since - fresh_for, until, Quality.DOUBTED)


def _recall(connection: sa.Connection, site_row: Row, model: LoadedModel, time: int) -> CycleState:
    if site_row.memory and site_row.issued_at < time:
        try:
            state = CycleState.from_bytes(site_row.memory)
        except StoredModelError as error:
            site = site_row.name
            logger.warning("%s: %s; rebuilding it", site, error, extra={"site": site})
        else:
            state = replace(state, alert=state.alert._replace(decided_at=site_row.issued_at))
            same_model = model.fitted and model.id == site_row.issued_model_id
            still_none = model.fitted is None and site_row.issued_model_id is None
            return state if same_model or still_none else state.for_new_model()
    for alert in alerts.active(connection, site_row.name):
        if alert.kind == "ats":
            seen = alert.last_seen_at
            return CycleState(AlertState(True, np.nan, alert.raised_at, seen, last_sign=seen))
    return CycleState()


def _require_the_present(inflow: Row, now: int) -> None:
    """Old readings must not pass for new ones because the clock has gone back to them.
    The first reading that is stored by the new time shows that the clock can be believed."""
    if (inflow.stored_at or 0) > now + CLOCK_SKEW:
        raise InputError(
            f"the clock has gone back: it says {iso(now)}, "
            f"but the last inflow reading was stored at {iso(inflow.stored_at)}"
        )


def _arrived_already(record: InputRecord, time: int, now: int) -> InputRecord:
    """Mend arrival times stamped by a clock that has since been set back."""
    mended = {
        name: replace(series, arrivals=np.where(series.arrivals > now, time, series.arrivals))
        for name, series in record.readings.items()
    }
    return replace(record, readings=mended)
