"""Array and JSON types and helpers, and the decorators that compile recursions."""

import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Json = dict[str, Any]

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ALWAYS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _CollectorPause(event.Listener):
    """Compiling makes so many objects that collecting them meanwhile takes a tenth of its time."""

    def __init__(self) -> None:
        self._was_enabled: list[bool] = []

    def on_start(self, _: event.Event) -> None:
        self._was_enabled.append(gc.isenabled())
        gc.disable()

    def on_end(self, _: event.Event) -> None:
        if self._was_enabled.pop():
            gc.enable()


event.register("numba:compile", _CollectorPause())


def kernel(function: _Function) -> _Function:
    """Compile with numba. Kernels are serial: its thread pool aborts under concurrent calls."""
    return _compiled(function)


def scalar_kernel(function: _Function) -> _Function:
    """A kernel that makes no array, but fills those it is given. With no references to count, it
    compiles and runs several times faster."""
    return _compiled(function, _nrt=False)


def subroutine(function: _Function) -> _Function:
    """For kernels to call, and under the rules of a scalar one. To Python it stays as it is."""
    return cast(_Function, register_jitable(_nrt=False, forceinline=True, **_ALWAYS)(function))


def _compiled(function: _Function, **options: Any) -> _Function:
    options |= _ALWAYS | {"nogil": True}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # a read-only install has nowhere to cache
        return cast(_Function, numba.njit(**options)(function))


def ladder(highest: int, rungs: int) -> Ints:
    """Whole numbers from 1 to `highest` that grow by about one factor; at most `rungs` of them."""
    return np.unique(np.geomspace(1, highest, rungs).round().astype(int))
