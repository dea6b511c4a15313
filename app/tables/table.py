"""A file of readings, and the way to stream them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from app.tables.options import ReadOptions
from app.tables.records import Batch, ReadLimits, ReadReport, Wanted
from forecasting.errors import InputError


@dataclass
class Table:
    """A file, and the series wanted from it. Its format is worked out from its content.

    Columns or tags named like the wanted series (or like their `column`) are taken. With
    `explicit`, the one wanted series may also be the file's only column of values. Rows later
    than `not_after` are rejected. With `issue_column` the rows are forecasts, and `not_after`
    applies to their issue times. `name` stands for the file in messages.
    """

    path: Path
    wanted: Sequence[Wanted]
    site_timezone: str = field(kw_only=True)
    options: ReadOptions = field(default_factory=ReadOptions, kw_only=True)
    limits: ReadLimits = field(default_factory=ReadLimits, kw_only=True)
    name: str | None = field(default=None, kw_only=True)
    explicit: bool = field(default=False, kw_only=True)
    not_after: float | None = field(default=None, kw_only=True)
    issue_column: bool = field(default=False, kw_only=True)
    report: ReadReport = field(default_factory=ReadReport, init=False)

    def batches(self) -> Iterator[Batch]:
        """Stream the readings in flat memory. `report` is complete once they are exhausted.

        InputError may come at any point, so store the batches in one transaction.
        """
        from app.tables.reading import read  # keeps numpy out of settings and --help

        self.report = ReadReport()
        name = self.name or self.path.name
        try:
            yield from read(self)
        except InputError as error:
            raise type(error)(f"{name}: {error}") from None
        except OSError as error:
            raise InputError(f"{name}: cannot be read: {error.strerror or error}") from None
