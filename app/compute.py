"""Where long work runs."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from app.settings.service import ComputeSettings
from forecasting.models.base import Workshop

_Result = TypeVar("_Result")


def run_work(
    settings: ComputeSettings,
    work: Callable[..., _Result],
    progress: Callable[[float, str], None],
) -> _Result:
    """Call `work(workshop=...)`, lending it local processes."""
    pool = _LocalPool(settings.processes or os.cpu_count() or 1)
    try:
        return work(workshop=Workshop(progress, pool.map))
    finally:
        pool.close()


class _LocalPool:
    """Starts its processes only if there is work for more than one."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._executor: ProcessPoolExecutor | None = None

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
        if min(self._size, len(items)) < 2:
            return map(function, items)
        self._executor = self._executor or ProcessPoolExecutor(
            self._size, multiprocessing.get_context("spawn"), initializer=_end_with_parent
        )
        return self._executor.map(function, items)

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(cancel_futures=True)


def _end_with_parent() -> None:
    def watch() -> None:
        parent = multiprocessing.parent_process()
        if parent:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
