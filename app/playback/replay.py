"""Set up a replay: a scratch database that holds only what was known at its start."""

from collections.abc import Sequence
from pathlib import Path

import sqlalchemy as sa

from app.common.clock import ManualClock, iso
from app.context import Context
from app.jobs.queue import TrainRequest, submit
from app.jobs.train import Progress, run_job
from app.playback.player import Player, Tape
from db import jobs, models, periods, rain_forecasts, readings, sites
from db.records import as_history
from db.tables import models as models_table
from db.tables import periods as periods_table
from db.tables import tokens as tokens_table
from forecasting.errors import InputError, TrainingError
from forecasting.observations.record import InputRecord, RainForecasts


def prepare_replay(
    source: Context, names: Sequence[str], start: int, end: int, folder: Path
) -> tuple[Context, Player]:
    """The copy has no sources and no channels, so it contacts nobody."""
    quiet = {name: source.settings.sites[name].model_copy(update={"sources": {}}) for name in names}
    changes = {"database": f"sqlite:///{folder / 'replay.db'}", "notify": {}, "sites": quiet}
    scratch = Context.open(source.settings.model_copy(update=changes), ManualClock(start))
    tapes = {}
    with source.database.read() as original, scratch.database.write() as copy:
        for token in original.execute(tokens_table.select()):
            copy.execute(tokens_table.insert().values(token._mapping))
        for name in names:
            tapes[name] = _tape(original, source, name, end)
            _copy_periods(original, copy, name, start)
            # A model trained on later data would have seen the future.
            known = [
                m for m in models.page(original, name, None, 10**6) if m.trained_until <= start
            ]
            for model in original.execute(
                models_table.select().where(models_table.c.id.in_([m.id for m in known]))
            ):
                copy.execute(models_table.insert().values(model._mapping))
            active_id = sites.get(original, name).active_model_id
            in_use = [m for m in known if m.id == active_id] or [
                m for m in known if m.decision["activated"]
            ]
            if in_use:
                sites.activate(copy, name, in_use[0].id)
    flows = (tapes[name].readings[source.sites[name].inflow.name] for name in names)
    if not any((flow.times > start).any() for flow in flows):
        raise InputError(f"no inflow readings are stored between {iso(start)} and {iso(end)}")
    player = Player(scratch, tapes)
    player.feed(start)
    return scratch, player


def _tape(connection: sa.Connection, source: Context, site: str, end: int) -> Tape:
    """Everything arrives when it does in a hindcast."""
    stored = readings.series_of(connection, site)
    series = {n: readings.load(connection, stored[n].id, until=end) for n in source.sensors[site]}
    forecasts = rain_forecasts.load(connection, site, -1, end)
    sent = InputRecord(series, RainForecasts(forecasts))
    history = as_history(connection, source.sites[site], sent)
    arrivals = zip(forecasts, history.rain_forecasts.arrived.tolist(), strict=True)
    return Tape(history.readings, [forecast._replace(arrived_at=at) for forecast, at in arrivals])


def _copy_periods(original: sa.Connection, copy: sa.Connection, site: str, start: int) -> None:
    """The replay finds later changes of scale by itself."""
    for period in periods.page(original, site, None, 10**6):
        if period.kind != "scale_change" or period.since < start:
            copy.execute(periods_table.insert().values(period._mapping))


def train_where_needed(scratch: Context, progress: Progress) -> list[str]:
    """Train each site that had no model at the start, and say what was done."""
    notes, now = [], scratch.clock.stamp()
    for name in scratch.sites:
        with scratch.database.write() as connection:
            if sites.get(connection, name).active_model_id is not None:
                continue
            job = submit(
                connection,
                scratch,
                name,
                TrainRequest(),
                now,
                jobs.BY_COMMAND,
                "running",
            )
        try:
            run_job(scratch, job, progress)
            notes.append(
                f"{name}: no stored model ends before the replay, so one was trained for it"
            )
        except TrainingError as error:
            notes.append(f"{name}: replaying without a model: {error}")
    return notes
