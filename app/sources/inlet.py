"""A source's only way into the service: storage, its bookmark, and a place to complain."""

import math
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from app.clock import iso
from app.context import Context
from app.importing import ImportRequest, import_file
from app.ingest import CLOCK_SKEW, Values, receive, receive_rain_forecasts
from app.logs import redact
from app.sources.settings import TableSettings
from db import sources
from forecasting.quantities import Quality
from forecasting.record import RainForecast
from forecasting.site import DAY, HOUR

_OVERLAP = HOUR
"""Read again each time, as readings come late and are corrected."""
_WARNINGS_SHOWN = 5
_ABSURD = 1e100


class Reading(NamedTuple):
    """In the unit that the settings give the series. NaN is no value."""

    series: str
    time: float
    value: float
    quality: int = Quality.GOOD


class Stopping(BaseException):
    """Unwinds a poll when the service stops, past any handler for ordinary errors."""


class Inlet:
    """With `trial`, everything is checked and counted but nothing is stored."""

    def __init__(self, context: Context, site: str, name: str, *, trial: bool = False) -> None:
        self.context, self.site, self.name, self.trial = context, site, name, trial
        self.site_settings = context.settings.sites[site]
        self.limits = context.settings.limits
        self.stopping = threading.Event()
        self.progress_at = time.monotonic()
        self.readings = self.forecasts = 0
        self._warnings: dict[str, None] = {}
        self._bookmark: dict[str, Any] | None = {} if trial else None

    def now(self) -> float:
        return self.context.clock.now()

    def progress(self) -> None:
        """Show that a long poll is still getting somewhere, and end it if the service stops."""
        if self.stopping.is_set():
            raise Stopping
        self.progress_at = time.monotonic()

    def warn(self, problem: str) -> None:
        self._warnings[problem[:400]] = None

    def take_warnings(self) -> str | None:
        warnings, self._warnings = list(self._warnings), {}
        if len(warnings) > _WARNINGS_SHOWN:
            warnings[_WARNINGS_SHOWN:] = [f"and {len(warnings) - _WARNINGS_SHOWN} more"]
        return redact(" ".join("; ".join(warnings).replace("\0", "").split())) or None

    def store(self, readings: Iterable[Reading]) -> None:
        """Store what can be, durably, and warn of the rest."""
        now, by_series, future = self.now(), defaultdict(list), {}
        for series, at, value, quality in readings:
            if at > now + CLOCK_SKEW:
                future[series] = at
            elif abs(value) > _ABSURD:
                by_series[series].append((at, math.nan, Quality.BAD))
            else:
                by_series[series].append((at, value, quality))
        for series, at in future.items():
            self.warn(
                f"left out a reading of '{series}' at {iso(at)}, which is in the future: "
                "check the sender's clock and time zone"
            )
        if by_series and not self.trial:
            batches = [Values(name, *zip(*rows, strict=True)) for name, rows in by_series.items()]
            receive(self.context, self.site, batches)
        self.readings += sum(map(len, by_series.values()))
        self.progress()

    def store_table(self, path: Path, name: str, settings: TableSettings) -> str | None:
        """Store a file on a local disk, and say what in it was rejected."""
        request = ImportRequest(
            series=settings.series,
            column=settings.columns.get(settings.series or ""),
            columns=settings.columns,
            options=settings.read,
            dry_run=self.trial,
            live=True,
            name=name,
        )
        report = import_file(self.context, self.site, path, request, lambda _: self.progress())
        self.readings += report.stored + report.already_known
        if not report.rejections:
            return None
        first = report.rejections[0]
        return f"{name}: {report.rejected} row(s) rejected, first line {first.line}: {first.reason}"

    def store_forecast(self, forecast: RainForecast) -> None:
        if not self.trial:
            receive_rain_forecasts(self.context, self.site, self.name, [forecast])
        self.forecasts += 1
        self.progress()

    def recall(self, key: str, default: Any = None) -> Any:
        return self._load_bookmark().get(key, default)

    def remember(self, key: str, value: Any) -> None:
        """Note how far the source has read. Call it after storing, so that nothing is lost."""
        bookmark = self._load_bookmark() | {key: value}
        if bookmark != self._bookmark and not self.trial:
            with self.context.database.write() as connection:
                sources.update(connection, self.site, self.name, bookmark=bookmark)
        self._bookmark = bookmark

    def unread(self, key: str, catch_up: float) -> Iterator[tuple[float, float]]:
        """Stretches of at most a day, from the bookmark `key` to now. Each is noted as read
        when the next is asked for, so an error leaves the bookmark where it was."""
        now = math.floor(self.now())
        # A bookmark ahead of the clock means that the clock was wrong, then or now.
        read_to = self.recall(key, 0) if self.recall(key, 0) <= now + _OVERLAP else 0
        start = max(read_to - _OVERLAP, now - (min(catch_up, _OVERLAP) if self.trial else catch_up))
        while start < now:
            end = min(start + DAY, now)
            yield start, end
            self.remember(key, end)
            start = end

    def _load_bookmark(self) -> dict[str, Any]:
        # Read once: instances that share a database each follow the feed for themselves.
        if self._bookmark is None:
            with self.context.database.read() as connection:
                row = sources.of_site(connection, self.site).get(self.name)
            self._bookmark = dict(row.bookmark or {}) if row else {}
        return self._bookmark
