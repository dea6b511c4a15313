"""Start queued jobs, and notice those that have died."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from sqlalchemy.exc import SQLAlchemyError

from app.context import Context
from app.jobs.train import end_job
from db import jobs
from db.database import Row

_SILENT_FOR_DEAD = 45.0
_VOUCH_EVERY = 5.0
_STOP_PATIENCE = 5.0
_NICENESS = 10
_PACKAGES = str(Path(__file__).parents[2])
_PROGRAMS = {jobs.TRAINING: "app.jobs.worker", jobs.HINDCAST: "app.playback.hindcast_job"}

_Process = subprocess.Popen[bytes]


class Supervisor:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._workers: dict[_Process, Row] = {}
        self._heard: dict[int, tuple[int, float]] = {}
        self._left_behind: list[Row] = []
        self._vouched_at = 0.0
        # Never held across a query, so that a hung database cannot hold up `stop`.
        self._lock, self._stopped = threading.Lock(), False

    def recover(self) -> None:
        """On SQLite no other service exists, so its running jobs died with the last one.
        `tend` marks them, which lets the service start on a full disk."""
        if self._context.database.is_sqlite:
            running = (job for job in self._unfinished() if job.state == "running")
            self._left_behind = [job for job in running if job.cause != jobs.BY_COMMAND]

    def tend(self) -> None:
        """Called from one thread, again and again."""
        try:
            self._clear_up()
            unfinished = self._unfinished()
            running = [job for job in unfinished if job.state == "running"]
            self._vouch()
            self._notice_silence(running)
        except SQLAlchemyError:
            self._heard = {}  # a job cannot be heard while the database is away
            raise
        busy = {job.site for job in running}
        # People go before scheduled work.
        for job in sorted(unfinished, key=lambda job: job.cause != jobs.BY_API):
            free = len(self._workers) < self._context.settings.compute.jobs
            if free and job.state == "queued" and job.site not in busy and not self._stopped:
                busy.add(job.site)
                self._start(job)

    def stop(self) -> None:
        """Ends every worker. If the database is away, their jobs are marked after the restart."""
        with self._lock:
            self._stopped = True
            workers = self._workers.copy()
        for process in workers:
            _end(process)

        def mark() -> None:
            with suppress(SQLAlchemyError):
                for job in workers.values():
                    self._interrupted(job, "the service stopped")

        marking = threading.Thread(target=mark, name="marking jobs", daemon=True)
        marking.start()
        marking.join(_STOP_PATIENCE)

    def _clear_up(self) -> None:
        while self._left_behind:
            self._interrupted(self._left_behind[-1], "the service stopped")
            self._left_behind.pop()
        for process, job in self._workers.copy().items():
            if process.poll() is not None and not self._stopped:
                self._interrupted(job, f"its process ended with status {process.returncode}")
                _end(process)
                del self._workers[process]

    def _start(self, job: Row) -> None:
        with self._context.database.write() as connection:
            if not jobs.move(connection, job.id, "queued", "running", message="starting"):
                return
        try:
            with self._lock:
                process = None if self._stopped else _launch(job)
                if process:
                    self._workers[process] = job
        except OSError as error:
            self._interrupted(job, f"its process could not be started: {error.strerror}")
            return
        if process is None:
            self._interrupted(job, "the service stopped")
            return
        with suppress(OSError, ValueError):  # it has been ended already
            assert process.stdin
            pickle.dump((self._context.settings, self._context.clock, job.id), process.stdin)
            process.stdin.flush()

    def _vouch(self) -> None:
        """Tell other instances that our workers live: on a busy machine they start slowly."""
        if self._workers and time.monotonic() - self._vouched_at > _VOUCH_EVERY:
            with self._context.database.write() as connection:
                unwanted = [p for p, job in self._workers.items() if not jobs.beat(connection, job)]
            self._vouched_at = time.monotonic()
            for process in unwanted:
                with suppress(subprocess.TimeoutExpired):  # it may be on its way out
                    process.wait(_STOP_PATIENCE)
                _end(process)

    def _notice_silence(self, running: list[Row]) -> None:
        """Heartbeats are counted and timed here, so that no wall clock is trusted."""
        now, before = time.monotonic(), self._heard
        ours = {job.id for job in self._workers.values()}
        self._heard = {}
        for job in running:
            beats, since = before.get(job.id, (-1, now))
            self._heard[job.id] = (job.heartbeats, since if beats == job.heartbeats else now)
            if job.id not in ours and now - self._heard[job.id][1] > _SILENT_FOR_DEAD:
                self._interrupted(job, "its process has gone silent")

    def _unfinished(self) -> list[Row]:
        with self._context.database.read() as connection:
            return jobs.unfinished(connection)

    def _interrupted(self, job: Row, cause: str) -> None:
        end_job(self._context, job, "interrupted", f"Interrupted: {cause}")


def _launch(job: Row) -> _Process:
    # -P keeps a folder named app or db in the working directory from shadowing ours.
    path = os.pathsep.join(filter(None, (_PACKAGES, os.environ.get("PYTHONPATH"))))
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", _PROGRAMS[job.kind]],
        stdin=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": path},
        # A group of its own keeps Ctrl-C from it. In a session of its own, Linux's automatic
        # grouping would cancel its niceness.
        process_group=0,
    )
    with suppress(OSError, AttributeError):  # so that cycles and polls come first
        os.setpriority(os.PRIO_PROCESS, process.pid, _NICENESS)
    return process


def _end(process: _Process) -> None:
    """With the processes that it has started."""
    if process.poll() is None:
        with suppress(OSError, AttributeError):  # without groups, they follow it by themselves
            os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()
    with suppress(OSError):
        if process.stdin:
            process.stdin.close()
