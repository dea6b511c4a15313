"""Rows of text cells with their line numbers, whatever kind of file they came from."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

Row = list[str]

CHUNK_CELLS = 60_000
SAMPLE_ROWS = 500

NATIVE_NUMBER = "\N{INVISIBLE SEPARATOR}"
"""Ends a cell that a workbook holds as a number, so that its point is beyond doubt."""


@dataclass(frozen=True)
class Chunk:
    lines: NDArray[np.int64]
    rows: list[Row]


@dataclass(frozen=True)
class Grid:
    """One way to see a file as rows: a sheet of a workbook, or text split at one separator."""

    chunks: Callable[[], Generator[Chunk, None, None]]
    description: str
    separator: str | None = None
    sheet: str | None = None

    def sample(self) -> list[Row]:
        with closing(self.chunks()) as chunks:
            return list(islice((row for chunk in chunks for row in chunk.rows), SAMPLE_ROWS))


def cell(row: Row, column: int) -> str:
    return row[column].strip() if column < len(row) else ""


def cells(rows: list[Row], column: int) -> list[str]:
    try:
        return [row[column] for row in rows]
    except IndexError:
        return [row[column] if column < len(row) else "" for row in rows]


def quoted(text: str) -> str:
    """A cell as a message shows it."""
    text = text.strip().removesuffix(NATIVE_NUMBER)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: list[str], most: int = 60) -> str:
    shown = ", ".join(quoted(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
