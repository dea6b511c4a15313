"""Forecast a past period, and score it."""

from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    FromOption,
    SiteOption,
    ToOption,
    open_site,
    period,
    progress_bar,
)
from app.cli.printing import print_table, print_values, print_verdict
from app.cli.train import FamilyOptions, ModelOption, SearchOption, parse_options
from app.common.clock import iso
from forecasting.errors import InputError

if TYPE_CHECKING:
    from app.report import Run


def hindcast(
    start: FromOption,
    end: ToOption,
    out: Annotated[Path, typer.Option(help="The CSV file to write.")],
    config: ConfigOption = DEFAULT_CONFIG,
    site: SiteOption = None,
    model: ModelOption = None,
    future_rain: Annotated[
        Literal["none", "observed", "stored"],
        typer.Option(help="What is known of coming rain. 'observed' is an upper bound."),
    ] = "none",
    recalibrate: Annotated[bool, typer.Option(help="Retrain as the service would.")] = True,
    search: SearchOption = None,
    option: FamilyOptions = None,
    compare: Annotated[str | None, typer.Option(help="Test against this other model.")] = None,
    report: Annotated[Path | None, typer.Option(help="Also write this HTML report.")] = None,
) -> None:
    """Train on what precedes --from, then forecast at every step. The live model is left alone."""
    from app.jobs.queue import TrainRequest, schedule_of
    from app.playback.hindcast import run_hindcast

    span = period(start, end)
    context, name = open_site(config, site)
    settings = context.settings.sites[name]
    requests = [TrainRequest(model=model, search=search, options=parse_options(option))]
    requests += [TrainRequest(model=compare)] if compare else []
    recipes = [request.recipe(settings, future_rain) for request in requests]
    for path in filter(None, (out, report)):
        if path.is_dir() or not path.absolute().parent.is_dir():
            raise InputError(f"cannot write {path}: it is a folder, or its folder does not exist")
    if report and report.resolve() == out.resolve():
        raise InputError(f"--report and --out both name {out}: give each a file of its own")
    schedule = schedule_of(settings) if recalibrate else None
    with ExitStack() as stack:
        spool = stack.enter_context(TemporaryFile(dir=report.parent)) if report else None
        with progress_bar() as progress:
            run = run_hindcast(context, name, recipes, span, schedule, progress, out, spool)
        _print_scores(run)
        if report:
            _write_report(run, report, out)


def _print_scores(run: "Run") -> None:
    from app.documents.verdict import verdict_sentences

    if run.recipe.future_rain == "observed":
        typer.echo("With observed rain: an upper bound that no live forecast can reach.")
    print_verdict(verdict_sentences(run.scores["verdict"], run.settings))
    print_values(run.scores["headline"] | run.scores["ats"])
    print_table(run.scores["by_condition"], "By condition")
    print_table([run.scores["ats_published"]], "ATS table, as in the published studies")
    print_table(run.comparison, f"Diebold-Mariano: {run.recipe.family} (first) against {run.rival}")
    shown = ("cause", "activated", "reason")
    trainings = [{"time": iso(t["time"])} | {k: t[k] for k in shown} for t in run.trainings]
    print_table(trainings, "Recalibrations")


def _write_report(run: "Run", path: Path, out: Path) -> None:
    """This comes last, so that a long run keeps its forecasts and scores whatever happens here."""
    from app.common.logs import describe_error
    from app.report import render_report

    try:
        path.write_text(render_report(run), encoding="utf-8")
    except Exception as error:
        raise InputError(
            f"the forecasts are in {out}, but the report {path} could not be written: "
            f"{describe_error(error)}"
        ) from error
