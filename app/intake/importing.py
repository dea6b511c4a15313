"""Import a table file: all of it in one transaction, or none."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

import numpy as np
import sqlalchemy as sa
from pydantic import BaseModel, Field

from app.context import Context
from app.intake.ingest import CLOCK_SKEW, rain_forecast
from app.intake.inspection.report import Inspection, glance_at
from app.intake.inspection.wording import explain_form
from app.intake.tables import Batch, ReadLimits, Table, Wanted, read_batches
from app.settings.read_options import ReadOptions
from app.settings.series import SeriesSettings
from db import audit, rain_forecasts, readings
from db.readings import Tally
from forecasting.errors import InputError
from forecasting.inspection.forms import Evidence
from forecasting.observations.flags import Quality
from forecasting.observations.record import RainForecast, Readings
from forecasting.site import HOUR


@dataclass(frozen=True)
class ImportRequest:
    series: str | None = None
    column: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """Without `series`: the column of each series that is not named like it."""
    options: ReadOptions = field(default_factory=ReadOptions)
    rain_forecast: bool = False
    dry_run: bool = False
    live: bool = False
    """The readings arrive now. Otherwise they are history, and arrived after their delay."""
    limited: bool = True
    """Whether the service's limits on rows and size apply."""
    name: str | None = None
    actor: str | None = None
    """Who to name in the audit log; None for a source's routine work."""
    inspect: bool = True
    """Whether to sum up history once it is stored."""


class RejectedLine(BaseModel):
    line: int = Field(description="Its number in the file.")
    reason: str = Field(description="Why it could not be read.")


class ImportReport(BaseModel):
    rows_read: int = Field(description="Rows of data in the file.")
    stored: int = Field(description="Readings that were new, corrections included.")
    corrected: int = Field(description="Those that replace an earlier value.")
    already_known: int = Field(description="Readings that were stored before.")
    rejected: int = Field(description="How many could not be read.")
    rejections: list[RejectedLine] = Field(description="The first of those, with their causes.")
    columns: dict[str, str] = Field(description="The column that each series was read from.")
    notes: list[str] = Field(description="What was assumed about the file.")
    dry_run: bool = Field(description="If true, nothing was stored.")
    inspection: Inspection | None = Field(None, description="Of the file's series and period.")


def import_file(
    context: Context,
    site: str,
    path: Path,
    request: ImportRequest,
    progress: Callable[[int], None] = lambda readings_so_far: None,
) -> ImportReport:
    table, now, tally = _open(context, site, path, request), context.clock.stamp(), Tally()
    # The first batch comes after the whole file is parsed, which need not hold up other writers.
    unread = read_batches(table)
    batches: Iterator[Batch] = chain(list(islice(unread, 1)), unread)
    is_history, seen = not (request.live or request.rain_forecast), _Seen(context, site)
    batches = seen.passing(batches) if is_history else batches
    inspection = None
    with context.database.write() as connection:
        store = _store_forecasts if request.rain_forecast else _store_readings
        for part in store(connection, context, site, batches, request):
            tally = tally.plus(part)
            progress(tally.stored + tally.known)
        name = request.name or path.name
        seen.require_forms(name)
        if request.actor:
            audit.record(
                connection, now, request.actor, "import", site, file=name, stored=tally.stored
            )
        if request.dry_run:
            inspection = seen.inspect(connection) if request.inspect else None
            connection.rollback()
    if request.inspect and seen.evidence and not request.dry_run:
        with context.database.read() as connection:
            inspection = seen.inspect(connection)
    read = table.report
    return ImportReport(
        rows_read=read.rows_read,
        stored=tally.stored,
        corrected=tally.corrected,
        already_known=tally.known,
        rejected=read.rejected,
        rejections=[RejectedLine(line=r.line, reason=r.reason) for r in read.rejections],
        columns=dict(read.columns),
        notes=list(read.notes),
        dry_run=request.dry_run,
        inspection=inspection,
    )


@dataclass
class _Seen:
    """What a file of history has shown of its series. A source's files are not judged so: to
    refuse a storm for looking like a total would be worse than a false alarm."""

    context: Context
    site: str
    evidence: dict[str, Evidence] = field(default_factory=dict)
    first: float = np.inf
    last: float = -np.inf

    def passing(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        settings = self.context.settings.sites[self.site]
        for batch in batches:
            values = settings.series[batch.series].in_working_units(batch.values)
            values[batch.quality != Quality.GOOD] = np.nan
            found = Evidence.of(batch.times, values, settings.ats.threshold)
            self.evidence[batch.series] = self.evidence.get(batch.series, Evidence()).plus(found)
            self.first = min(self.first, float(batch.times.min()))
            self.last = max(self.last, float(batch.times.max()))
            yield batch

    def require_forms(self, file: str) -> None:
        for name, evidence in self.evidence.items():
            series = self.context.settings.sites[self.site].series[name]
            if "form" in series.model_fields_set:
                continue
            if (form := evidence.form(series.role)) != "interval":
                raise InputError(
                    f"{file}: {explain_form(form, self.site, name, series)}; or, if the values "
                    'are right as they stand, form = "interval". Nothing was stored'
                )

    def inspect(self, connection: sa.Connection) -> Inspection | None:
        if not self.evidence:
            return None
        found = glance_at(connection, self.context, self.site, self.first, self.last)
        own = [summary for summary in found.series if summary.series in self.evidence]
        return found.model_copy(update={"series": own})


def _open(context: Context, site: str, path: Path, request: ImportRequest) -> Table:
    settings, limits = context.settings.sites[site], context.settings.limits
    if request.series:
        role = context.sensor(site, request.series).role
        if request.rain_forecast and role != "rain":
            raise InputError("with --rain-forecast, --series gives the unit: name a rain series")
        series = settings.series[request.series]
        if request.rain_forecast:  # they take its unit, but are no counter or log of tips
            wanted = [Wanted(request.series, series.unit, request.column, scale=series.scale)]
        else:
            wanted = [_wanted(request.series, series, request.column)]
    elif request.rain_forecast:
        wanted = [Wanted("rain", "mm", request.column)]
    elif request.column:
        raise InputError("--column needs --series, to say which series the column holds")
    else:
        wanted = [_wanted(n, s, request.columns.get(n)) for n, s in settings.series.items()]
    bounds = (limits.file_rows, limits.decompressed_bytes) if request.limited else (None, None)
    return Table(
        path,
        wanted,
        site_timezone=settings.timezone,
        options=request.options,
        limits=ReadLimits(*bounds),
        name=request.name,
        explicit=bool(request.series or request.rain_forecast),
        not_after=context.clock.now() + CLOCK_SKEW,
        issue_column=request.rain_forecast,
        one_of_many=request.live,
    )


def _wanted(name: str, series: SeriesSettings, column: str | None) -> Wanted:
    meaning = series.form, series.scale, series.stamp, series.interval
    return Wanted(name, series.unit, column, *meaning)


def _store_readings(
    connection: sa.Connection,
    context: Context,
    site: str,
    batches: Iterator[Batch],
    request: ImportRequest,
) -> Iterator[Tally]:
    now = context.clock.stamp()
    for batch in batches:
        delay = np.inf if request.live else context.sensors[site][batch.series].delay
        arrivals = np.minimum(batch.times + delay, now)
        values = context.settings.sites[site].series[batch.series].in_working_units(batch.values)
        new = Readings.of(batch.times, values, arrivals, batch.quality)
        yield readings.store(connection, site, batch.series, new, now)


def _store_forecasts(
    connection: sa.Connection,
    context: Context,
    site: str,
    batches: Iterator[Batch],
    request: ImportRequest,
) -> Iterator[Tally]:
    # One forecast's rows may lie anywhere in the file, so this reads it whole.
    parts = [np.stack([b.issued, b.times, b.values]) for b in batches if b.issued is not None]
    rows = np.concatenate([np.empty((3, 0)), *parts], axis=1)
    rows = rows[:, np.argsort(rows[0], kind="stable")]
    series = context.settings.sites[site].series[request.series] if request.series else None
    now, forecasts = context.clock.stamp(), list[RainForecast]()
    for issued, ends, values in np.split(rows, np.flatnonzero(np.diff(rows[0])) + 1, axis=1):
        if len(issued):
            arrived = now if request.live else min(now, issued[0] + (series.delay if series else 0))
            forecast = rain_forecast(
                issued[0], arrived, ends, series.in_working_units(values) if series else values
            )
            if series and series.quantity == "rain_rate":
                forecast = forecast._replace(
                    depths=forecast.depths * np.diff(forecast.edges) / HOUR
                )
            forecasts.append(forecast)
    yield rain_forecasts.store(connection, site, "import", forecasts)
