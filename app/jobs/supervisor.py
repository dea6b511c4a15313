"""Start queued jobs, and notice those that have died."""

import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from app.context import Context
from app.jobs.train import end_job
from db import jobs
from db.database import Row

_SILENT_FOR_DEAD = 45.0
_NICENESS = 15
_PACKAGES = str(Path(__file__).parents[2])


class Supervisor:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._workers: dict[int, subprocess.Popen[bytes]] = {}
        self._heard: dict[int, tuple[int, float]] = {}
        self._lock, self._stopped = threading.Lock(), False

    def recover(self) -> None:
        """On SQLite no other service exists, so its running jobs died with the last one."""
        if self._context.database.is_sqlite:
            for job in self._unfinished():
                if job.state == "running" and job.cause != jobs.BY_COMMAND:
                    self._interrupted(job.id, "the service stopped")

    def tend(self) -> None:
        with self._lock:
            if self._stopped:
                return
            for job_id, worker in list(self._workers.items()):
                if worker.poll() is not None:
                    self._interrupted(job_id, f"its process ended with status {worker.returncode}")
                    self._forget(job_id)
            unfinished = self._unfinished()
            running = [job for job in unfinished if job.state == "running"]
            self._notice_silence([job for job in running if job.id not in self._workers])
            busy = {job.site for job in running}
            # People go before scheduled work.
            for job in sorted(unfinished, key=lambda job: job.cause != jobs.BY_API):
                free = len(self._workers) < self._context.settings.compute.jobs
                if free and job.state == "queued" and job.site not in busy:
                    busy.add(job.site)
                    self._start(job)

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
            for worker in self._workers.values():
                worker.kill()
                worker.wait()
            for job_id in list(self._workers):
                self._forget(job_id)
                self._interrupted(job_id, "the service stopped")

    def _start(self, job: Row) -> None:
        with self._context.database.write() as connection:
            if not jobs.move(connection, job.id, "queued", "running", message="starting"):
                return
        # -P keeps a folder named app or db in the working directory from shadowing ours.
        path = os.pathsep.join(filter(None, (_PACKAGES, os.environ.get("PYTHONPATH"))))
        worker = subprocess.Popen(
            [sys.executable, "-P", "-m", "app.jobs.worker"],
            stdin=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": path},
            start_new_session=True,
        )
        self._workers[job.id] = worker
        with suppress(OSError, AttributeError):  # so that cycles and polls come first
            os.setpriority(os.PRIO_PROCESS, worker.pid, _NICENESS)
        with suppress(BrokenPipeError):
            assert worker.stdin
            pickle.dump((self._context.settings, self._context.clock, job.id), worker.stdin)
            worker.stdin.flush()

    def _notice_silence(self, others: list[Row]) -> None:
        """Heartbeats are counted and timed here, so that no wall clock is trusted."""
        now, before = time.monotonic(), self._heard
        self._heard = {}
        for job in others:
            beats, since = before.get(job.id, (-1, now))
            self._heard[job.id] = (job.heartbeats, since if beats == job.heartbeats else now)
            if now - self._heard[job.id][1] > _SILENT_FOR_DEAD:
                self._interrupted(job.id, "its process has gone silent")

    def _unfinished(self) -> list[Row]:
        with self._context.database.read() as connection:
            return jobs.unfinished(connection)

    def _interrupted(self, job_id: int, cause: str) -> None:
        """Leaves alone a job that recorded its own end."""
        end_job(self._context, job_id, "interrupted", f"Interrupted: {cause}")

    def _forget(self, job_id: int) -> None:
        pipe = self._workers.pop(job_id).stdin
        with suppress(OSError):
            if pipe:
                pipe.close()
