"""The process that runs a hindcast as a job, and stores its report."""

import os
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryFile

from app.context import Context
from app.documents.verdict import verdict_sentences
from app.jobs import worker
from app.jobs.queue import HindcastRequest, TrainRequest, schedule_of
from app.jobs.train import GIVEN_UP, attended, patiently
from app.playback.hindcast import run_hindcast
from app.report import render_report
from db import jobs, reports
from db.database import Row
from forecasting.arrays import Json
from forecasting.errors import InputError


def run_hindcast_job(context: Context, job: Row) -> None:
    with attended(context, job) as progress, TemporaryFile() as spool:
        settings, request = context.settings.sites[job.site], HindcastRequest(**job.request)
        recipe = TrainRequest(model=request.model).recipe(settings, request.future_rain)
        schedule = schedule_of(settings) if request.recalibrate else None
        period, nowhere = (request.start, job.until), Path(os.devnull)
        run = run_hindcast(context, job.site, [recipe], period, schedule, progress, nowhere, spool)
        verdict = verdict_sentences(run.scores["verdict"], settings)
        result = {"family": recipe.family, "scores": run.scores["headline"], "verdict": verdict}
        patiently(partial(_store, context, job, render_report(run), result))


def _store(context: Context, job: Row, html: str, result: Json) -> None:
    with context.database.write() as connection:
        if not jobs.beat(connection, job):
            raise InputError(GIVEN_UP)
        reports.add(connection, job.site, job.id, html)
        ending = {"progress": 1.0, "message": result["verdict"][0], "result": result}
        jobs.move(
            connection, job.id, "running", "succeeded", finished_at=context.clock.stamp(), **ending
        )


if __name__ == "__main__":
    sys.exit(worker.main(run_hindcast_job))
