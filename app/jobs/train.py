"""Carry out a running job: train, then store the model and the job's end in one transaction."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from sqlalchemy.exc import OperationalError, SQLAlchemyError

from app.common.logs import describe_error
from app.context import Context
from app.documents.verdict import verdict_sentences
from app.jobs.active_models import LoadedModel, load_model
from app.jobs.compute import run_work
from app.jobs.queue import TrainRequest, live_future_rain
from db import audit, jobs, models, periods, sites
from db.database import Row
from db.records import load_record
from forecasting.errors import InputError
from forecasting.observations.record import InputRecord
from forecasting.site import Site
from forecasting.training.trainer import Training, train

Progress = Callable[[float, str], None]
HEARTBEAT = 1.0
_Result = TypeVar("_Result")
_LONGEST_OUTAGE = 600.0
GIVEN_UP = "the job was marked as interrupted while it ran, so nothing was stored"

logger = logging.getLogger(__name__)


def run_job(context: Context, job: Row, progress: Progress | None = None) -> Row:
    """Return the stored model."""
    with attended(context, job, progress) as report:
        training, incumbent_id = _train(context, job, report)
        return patiently(partial(_store, context, job, training, incumbent_id))


@contextmanager
def attended(context: Context, job: Row, progress: Progress | None = None) -> Iterator[Progress]:
    """Gives where to report progress. What goes wrong is recorded on the job, and raised again."""
    try:
        if job.site not in context.sites:
            raise InputError(f"the site '{job.site}' is no longer in the settings")
        with _reporting(context, job, progress) as report:
            yield report
    except BaseException as error:
        state = "failed" if isinstance(error, Exception) else "interrupted"
        with suppress(SQLAlchemyError):  # its silence will show that it has ended
            end_job(context, job, state, describe_error(error))
        raise


def end_job(context: Context, job: Row, state: str, message: str) -> None:
    """Leaves alone a job that has ended already."""
    with context.database.write() as connection:
        if jobs.beat(connection, job, message=message):
            jobs.move(connection, job.id, "running", state, finished_at=context.clock.stamp())


def patiently(use_database: Callable[[], _Result]) -> _Result:
    """A training is not thrown away because the database is restarting."""
    deadline = time.monotonic() + _LONGEST_OUTAGE
    while True:
        try:
            return use_database()
        except OperationalError as error:
            if time.monotonic() > deadline:
                raise
            logger.warning("training waits for the database: %s", describe_error(error))
            time.sleep(5 * HEARTBEAT)


def _is_scheduled(job: Row) -> bool:
    return job.cause not in (jobs.BY_API, jobs.BY_COMMAND)


def _train(context: Context, job: Row, report: Progress) -> tuple[Training, int | None]:
    site, settings = context.sites[job.site], context.settings.sites[job.site]
    recipe = TrainRequest(**job.request).recipe(settings)
    report(0, "reading the history")
    incumbent, record = patiently(partial(_read, context, site, job.until))
    recipe = replace(
        recipe,
        future_rain=live_future_rain(settings, record, job.until),
        welcomes_rain_forecasts=settings.future_rain == "auto",
    )
    scheduled = _is_scheduled(job)
    if not scheduled:  # a person's `until` cuts the history, whenever that was sent
        record = record.backdated(site, job.created_at)
    work = partial(train, record, site, recipe, job.until, incumbent.fitted, scheduled=scheduled)
    return run_work(context.settings.compute, work, report), incumbent.id


def _read(context: Context, site: Site, until: int) -> tuple[LoadedModel, InputRecord]:
    with context.database.read() as connection:
        incumbent = load_model(connection, site, sites.get(connection, site.name).active_model_id)
        sensors = {*site.sensors, *(site.network.sensors if site.network else ())}
        return incumbent, load_record(connection, site.name, sensors, until=until)


def _store(context: Context, job: Row, training: Training, incumbent_id: int | None) -> Row:
    now, decision = context.clock.stamp(), dict(training.decision)
    document, description = training.fitted.to_json(), training.fitted.describe()
    if judged := training.fitted.verdict:
        description["verdict"] = verdict_sentences(judged, context.settings.sites[job.site])
    with context.database.write() as connection:
        if not jobs.beat(connection, job):
            raise InputError(GIVEN_UP)
        activate = training.wins
        if activate and sites.get(connection, job.site).active_model_id != incumbent_id:
            activate, decision["reason"] = False, "another model was activated during training"
        if (
            activate
            and incumbent_id
            and _is_scheduled(job)
            and periods.open_scale_changes(connection, job.site)
        ):
            activate, decision["reason"] = False, "a change of scale awaits an engineer"
        decision["activated"] = bool(activate)
        model = models.add(
            connection,
            job.site,
            document,
            created_at=now,
            cause=job.cause,
            scores=training.scores,
            decision=decision,
            description=description,
        )
        result: dict[str, Any] = {
            "model_id": model.id,
            "version": model.version,
            "family": model.family,
        }
        if activate:
            sites.activate(connection, job.site, model.id)
            audit.record(connection, now, f"job {job.id}", "activate", job.site, **result)
        verdict = "activated" if activate else "stored but not activated"
        jobs.move(
            connection,
            job.id,
            "running",
            "succeeded",
            progress=1.0,
            message=f"Version {model.version} was {verdict}: {decision['reason']}",
            result=result | {"scores": training.scores, "activated": decision["activated"]},
            finished_at=now,
        )
    return model


@contextmanager
def _reporting(context: Context, job: Row, also: Progress | None) -> Iterator[Progress]:
    """Store the latest progress at intervals, which also shows that the job is alive."""
    latest: dict[str, Any] = {"progress": 0.0, "message": "starting"}
    done, given_up = threading.Event(), threading.Event()

    def report(fraction: float, message: str) -> None:
        if given_up.is_set():
            raise InputError(GIVEN_UP)
        latest.update(progress=float(fraction), message=message)
        if also:
            also(fraction, message)

    def beat() -> None:
        while not done.wait(HEARTBEAT):
            with suppress(SQLAlchemyError), context.database.write() as connection:
                if not jobs.beat(connection, job, **latest):
                    given_up.set()

    threading.Thread(target=beat, name="heartbeat", daemon=True).start()
    try:
        yield report
    finally:
        done.set()
