"""The process that runs one job. It ends with the service that started it."""

import logging
import os
import pickle
import sys
import threading
from collections.abc import Callable
from functools import partial

from app.common import logs
from app.context import Context, connect
from app.jobs.train import patiently, run_job
from db import jobs
from db.database import Row
from forecasting.errors import InputError

logger = logging.getLogger("app.jobs.worker")


def _take_stdin() -> int:
    """The pipe from the service, moved off standard input. On Windows a library that looks at
    standard input while it loads, as a Fortran or C runtime may, waits behind any read of it."""
    pipe = os.dup(sys.stdin.fileno())
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), sys.stdin.fileno())
    return pipe


def _exit_with_parent(pipe: int) -> None:
    while os.read(pipe, 1):
        pass
    os._exit(1)


def _find(context: Context, job_id: int) -> Row | None:
    with context.database.read() as connection:
        return jobs.get(connection, job_id)


def _train(context: Context, job: Row) -> None:
    model = run_job(context, job)
    logger.info("%s: trained version %d", job.site, model.version, extra={"site": job.site})


def main(run: Callable[[Context, Row], None] = _train) -> int:
    settings, clock, job_id = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_exit_with_parent, args=[_take_stdin()], daemon=True).start()
    logs.configure(settings.log.format, settings.log.level)
    context = Context(settings, connect(settings.database), clock)
    try:
        if job := patiently(partial(_find, context, job_id)):
            run(context, job)
    except InputError as error:
        logger.warning("job %d: %s", job_id, error)
    except Exception:
        logger.exception("job %d failed", job_id)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
