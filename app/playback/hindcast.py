"""A hindcast of stored history, in memory that does not grow with its length.

The record is read half a year at a time, and the forecasts are written and scored as they are made.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from threadpoolctl import threadpool_limits

from app.common.clock import iso
from app.context import Context
from app.jobs.compute import run_work
from app.report import Run
from app.report.storms import Fans
from db import rain_forecasts, readings
from db.records import as_history, load_record
from forecasting.arrays import Ints
from forecasting.errors import InputError
from forecasting.issued import LEVELS, IssuedForecasts
from forecasting.models.base import Executor
from forecasting.observations.record import InputRecord
from forecasting.scores.comparison import Comparison
from forecasting.scores.frames import CSV_HEADING, hindcast_csv
from forecasting.scores.report import CASES_AT_ONCE, Scorer
from forecasting.scores.verification import MeasuredFlow, Outcomes
from forecasting.site import DAY, Site
from forecasting.training.hindcast import Hindcaster, Progress
from forecasting.training.recalibration import Schedule
from forecasting.training.trainer import FEWEST_DAYS, LONGEST_LOOKBACK, Recipe

_WINDOW = 184 * DAY


@dataclass(frozen=True)
class _Archive:
    """A site's stored inputs, as a hindcast sees them."""

    context: Context
    site: Site

    def read(self, after: float, until: float) -> InputRecord:
        with self.context.database.read() as connection:
            record = load_record(connection, self.site.name, self.site.sensors, after, until)
            return as_history(connection, self.site, record)

    def newest_flow(self, until: float) -> float:
        """When the last inflow reading up to then was stamped; 0 if there is none."""
        with self.context.database.read() as connection:
            series = readings.series_of(connection, self.site.name)[self.site.inflow.name]
            return readings.nth_time_before(connection, series.id, until, 1) or 0

    def reach_of_training(self, time: int, lookback: int | None) -> float:
        """Training counts back from the newest flow, but not from a few days of it that follow
        a long silence. Stepping back twice passes those, and leaves room to judge the first."""
        newest = self.newest_flow(self.newest_flow(time - FEWEST_DAYS * DAY) - FEWEST_DAYS * DAY)
        return (newest or time - 2 * FEWEST_DAYS * DAY) - max(LONGEST_LOOKBACK, lookback or 0)

    def known_by(self, end: int) -> int:
        """When the outcomes of all forecasts before `end` have settled."""
        return end + self.site.horizon + 2 * self.site.open_steps * self.site.step


def run_hindcast(
    context: Context,
    name: str,
    recipes: list[Recipe],
    period: tuple[int, int],
    schedule: Schedule | None,
    progress: Progress,
    out: Path,
    spool: IO[bytes] | None = None,
) -> Run:
    """Write the first recipe's forecasts to `out`, and test it against the second, if any.
    A report needs a `spool`, which holds the quantiles for as long as it is open."""
    site, compute = context.sites[name], context.settings.compute
    archive, (start, asked_end) = _Archive(context, site), period
    end = _end_of_data(archive, recipes[0], start, asked_end)
    # Each further process would hold the numerical libraries once more.
    run_training = partial(
        run_work, compute.model_copy(update={"processes": compute.processes or 1})
    )
    runs = [
        Hindcaster(site, recipe, start, end, schedule, run_training, report)
        for recipe, report in zip(recipes, (progress, Executor().progress), strict=False)
    ]
    scorer, comparison = Scorer(site), Comparison(site)
    with _whole_or_absent(out) as file, threadpool_limits(1):
        file.write(CSV_HEADING)
        for since in range(start, end, _WINDOW):
            times = np.arange(site.next_step_end(since), min(since + _WINDOW, end), site.step)
            known_by = archive.known_by(min(since + _WINDOW, asked_end))
            for (issued, *rivals), outcomes in _issue(archive, runs, times, known_by):
                file.write(hindcast_csv(issued, site))
                scorer.add(issued, outcomes)
                for rival in rivals:
                    comparison.add(issued, rival, outcomes)
                if spool:
                    spool.write(issued.quantiles.astype(np.float32).tobytes())
                    spool.flush()
    issue_times, alert, flow, _ = scorer.timeline()
    shape = (len(flow), len(site.published_columns), len(LEVELS))
    quantiles = np.memmap(spool, np.float32, "r", 0, shape) if spool else np.empty(0)
    return Run(
        settings=context.settings.sites[name],
        site=site,
        recipe=recipes[0],
        read=archive.read,
        issued=Fans(issue_times, alert, quantiles),
        flow=flow,
        trainings=runs[0].trainings,
        scores=scorer.report(),
        rival=recipes[1].family if recipes[1:] else None,
        comparison=comparison.report() if recipes[1:] else [],
    )


def _end_of_data(archive: _Archive, recipe: Recipe, start: int, end: int) -> int:
    """`end`, or sooner if the inflow stops. Raises InputError if there is nothing to forecast."""
    site, known_by = archive.site, archive.known_by(end)
    with archive.context.database.read() as connection:
        has_rain_forecasts = rain_forecasts.any_until(connection, site.name, known_by)
    if recipe.future_rain == "stored" and not has_rain_forecasts:
        raise InputError(
            "--future-rain stored needs rain forecasts: import some with --rain-forecast"
        )
    stamp = archive.newest_flow(known_by)
    last_days = archive.read(stamp - DAY, min(stamp + DAY, known_by))
    newest = last_days.series(site.inflow.name).times.max(initial=0)
    if newest < start or site.next_step_end(start) >= end:
        raise InputError(
            f"no step of '{site.inflow.name}' is stored between {iso(start)} and {iso(end)}"
        )
    return min(end, int(newest) + site.horizon)


def _issue(
    archive: _Archive, runs: list[Hindcaster], times: Ints, known_by: int
) -> Iterator[tuple[list[IssuedForecasts], Outcomes]]:
    """From one reading of the record: each run's forecasts and their outcomes, part by part."""
    if not len(times):
        return
    site = archive.site
    record = archive.read(
        archive.reach_of_training(int(times[0]), runs[0].recipe.lookback), known_by
    )
    measured = MeasuredFlow.around(record, site, times, known_by)
    stride = CASES_AT_ONCE // len(site.published_columns)
    for part in np.split(times, range(stride, len(times), stride)):
        issued = [IssuedForecasts.collect(run.issue(record, part), len(part)) for run in runs]
        yield issued, measured.outcomes(part)


@contextmanager
def _whole_or_absent(path: Path) -> Iterator[IO[str]]:
    """The file gets its name once it is finished. What had that name stays until then."""
    if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
        with path.open("w") as file:
            yield file
        return
    path = path.resolve()
    unfinished = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        with unfinished.open("w") as file:
            yield file
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
