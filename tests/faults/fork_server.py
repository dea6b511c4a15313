"""Forks `inflowcast serve` again and again, each time to be killed in a chosen phase.

Run as a module with the settings file and a clock file. Each line of input orders one start,
and is answered by its pid and later its exit status. Importing only once makes a start cheap.
"""

import gc
import importlib
import json
import mmap
import os
import signal
import struct
import sys
import threading
import time
from contextlib import suppress
from functools import wraps
from pathlib import Path

import psutil
import sqlalchemy as sa

from app.cli.run import serve
from app.common.clock import Clock
from app.intake import ingest
from app.jobs import supervisor, train, worker
from app.live import service
from app.live.cycle import Cycles
from app.notify.delivery import Dispatcher
from db import outbox
from forecasting.issuing.cycle_state import CycleState
from forecasting.simulation.plant import SITE, simulate_plant
from forecasting.training.trainer import Recipe


class KillTrigger:
    """Kills at a phase's nth statement or commit, and `delay` seconds more, but within it."""

    def __init__(self, phase, statements, delay, power_cut, note):
        self._phase, self._left, self._delay = phase, statements, delay
        self._power_cut, self._note = power_cut, Path(note)
        self._service, self._thread = os.getpid(), threading.local()

    def arm(self):
        owner, name = {
            "ingest": (ingest, "receive"),
            "cycle": (Cycles, "run"),
            "training": (worker, "run_job"),
            "delivery": (Dispatcher, "deliver_due"),
        }[self._phase]
        inner, pending = getattr(owner, name), outbox.pending

        @wraps(inner)
        def watched(*arguments, **keywords):
            self._thread.counting, self._thread.triggered = self._phase != "delivery", False
            try:
                return inner(*arguments, **keywords)
            finally:
                self._thread.counting = False
                if self._thread.triggered or self._phase == "training":  # which has only one pass
                    self._kill()

        def noticing(*arguments):
            """Looking into an empty outbox is not delivering."""
            messages = pending(*arguments)
            if self._phase == "delivery":
                self._thread.counting = bool(messages)
                self._count()
            return messages

        setattr(owner, name, watched)
        outbox.pending = noticing
        sa.event.listen(sa.Engine, "before_cursor_execute", self._count)
        sa.event.listen(sa.Engine, "commit", self._count)

    def _count(self, *event):
        if getattr(self._thread, "counting", False):
            self._left -= 1
            if self._left == 0:
                self._thread.triggered = True
                threading.Timer(self._delay, self._kill).start()

    def _kill(self):
        with self._note.open("a") as note:
            print(self._phase, file=note)
        with suppress(ProcessLookupError):  # a worker may get here twice
            (os.killpg if self._power_cut else os.kill)(self._service, signal.SIGKILL)


class ForkedWorker(psutil.Process):
    """The real training process, forked in advance where the service would start it afresh."""

    def __init__(self):
        reading, writing = os.pipe()
        if (pid := os.fork()) == 0:
            try:
                os.close(writing)
                os.dup2(reading, 0)
                sys.stdin = open(0, closefd=False)  # noqa: SIM115
                sys.stdin.buffer.peek(1) and worker.main()
            finally:
                os._exit(0)
        os.close(reading)
        super().__init__(pid)
        self.stdin, self.returncode = os.fdopen(writing, "wb"), None

    def poll(self):
        if self.returncode is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.returncode = os.waitstatus_to_exitcode(ended[1])
        return self.returncode

    def wait(self, timeout=None):
        while self.poll() is None and timeout is None:
            time.sleep(0.01)


def serve_once(config, order):
    os.setpgid(0, 0)
    if order["kill"]:
        KillTrigger(**order["kill"]).arm()
    ready, launch = [ForkedWorker()], supervisor._launch
    supervisor._launch = lambda job: ready.pop() if ready else launch(job)
    serve(config, port=order["port"])


def prepare(clock_file):
    with open(clock_file, "r+b") as file:
        shared = mmap.mmap(file.fileno(), 8)
    Clock.now = lambda self: struct.unpack("d", shared)[0]
    service._TICK, supervisor._SILENT_FOR_DEAD = 0.06, 0.5

    # Do once what each start would spend most of its time on.
    record = simulate_plant(0, 9).record
    train.train(record, SITE, Recipe("persistence"), 9 * 86400)
    CycleState.from_bytes(CycleState().to_bytes())
    importlib.import_module("app.api.application")
    gc.freeze()


def main():
    config, clock_file = map(Path, sys.argv[1:])
    prepare(clock_file)
    for line in sys.stdin:
        if (pid := os.fork()) == 0:
            try:
                serve_once(config, json.loads(line))
            except BaseException:
                sys.excepthook(*sys.exc_info())
                os._exit(1)
            os._exit(0)
        print(pid, flush=True)
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)


if __name__ == "__main__":
    main()
