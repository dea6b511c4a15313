"""Day first or month first, decided from the whole file."""

import re

import numpy as np
from numpy.typing import NDArray

from app.tables.options import DateOrder
from app.tables.rows import quoted
from app.tables.stamps import DAY, ORDERS, Floats
from forecasting.errors import InputError

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_TYPING_ERRORS = 0.01
_DOTTED = re.compile(r"\d\d?\. ?\d\d?\. ?\d{4}")


class DateOrderEvidence:
    """Counts, for each order, the dates it can read and the midnights it crosses without a jump."""

    def __init__(self) -> None:
        self._doubtful = 0
        self._example = ""
        self._dotted = False
        self._misfit = [""] * len(ORDERS)
        self._unreadable = np.zeros(len(ORDERS), np.int64)
        self._smooth_midnights = np.zeros(len(ORDERS), np.int64)
        self._differ = np.zeros((len(ORDERS), len(ORDERS)), bool)
        self._previous = np.full((len(ORDERS), 1), np.nan)

    def add(self, wall: Floats, lines: NDArray[np.int64], texts: list[str]) -> None:
        readable = ~np.isnan(wall)
        dated = readable.any(axis=0)
        doubtful = dated & (wall != wall[0]).any(axis=0)
        if not doubtful.any():
            return

        def first(among: NDArray[np.bool_]) -> str:
            row = int(among.argmax())
            return f"{quoted(texts[row])} on line {lines[row]}"

        if not self._example:
            self._example = first(doubtful)
            self._dotted = bool(_DOTTED.search(self._example))
        self._doubtful += int(doubtful.sum())
        for order, misfits in enumerate(doubtful & ~readable):
            self._unreadable[order] += misfits.sum()
            if misfits.any() and not self._misfit[order]:
                self._misfit[order] = first(misfits)

        wall = np.hstack([self._previous, wall[:, dated]])
        self._previous = wall[:, -1:].copy()
        new_day = np.diff(np.floor(wall / DAY)) != 0
        self._smooth_midnights += (new_day & (np.abs(np.diff(wall)) <= DAY / 2)).sum(axis=1)
        self._differ |= (np.abs(wall[:, None] - wall[None, :]) > 0).any(axis=2)

    def decide(self, asked: DateOrder | None, notes: list[str]) -> DateOrder:
        if not self._doubtful:
            return asked or "dmy"
        order, why = (ORDERS.index(asked), "as asked") if asked else self._work_out()
        if self._unreadable[order] > max(1, _TYPING_ERRORS * self._doubtful):
            cause = (
                f"--date-order {asked} does not fit the file"
                if asked
                else "the file mixes orders of day and month; export it again with one"
            )
            raise InputError(
                f"{self._misfit[order]} is not a date when read {ORDER_NAMES[ORDERS[order]]}: "
                + cause
            )
        notes.append(f"dates are {ORDER_NAMES[ORDERS[order]]}, {why}")
        return ORDERS[order]

    def _work_out(self) -> tuple[int, str]:
        fitting = np.flatnonzero(self._unreadable == 0).tolist()
        smooth = np.flatnonzero(self._smooth_midnights).tolist()
        if len(fitting) == 1 and smooth in ([], fitting):
            return fitting[0], "the only order that fits them all"
        if len(smooth) == 1:
            return smooth[0], "the only order that runs through midnight without a jump"
        if not fitting:
            return int(self._unreadable.argmin()), "the order that fits most of them"
        if not self._differ[np.ix_(fitting, fitting)].any():
            return fitting[0], "which here reads the same as any other order"
        if self._dotted and ORDERS[fitting[0]] == "dmy":
            return fitting[0], "as is the custom with dots (if not, give --date-order mdy)"
        raise InputError(
            f"dates such as {self._example} can be read "
            + " or ".join(ORDER_NAMES[ORDERS[order]] for order in fitting)
            + ": give "
            + " or ".join(f"--date-order {ORDERS[order]}" for order in fitting)
        )
