"""Train a model."""

import json
from contextlib import suppress
from typing import Annotated, Any, Literal

import typer

from app.cli.common import (
    DEFAULT_CONFIG,
    TIME_HELP,
    ConfigOption,
    SiteOption,
    actor,
    open_site,
    progress_bar,
)
from app.cli.printing import print_values, print_verdict
from app.common.clock import iso, parse_time
from forecasting.errors import InputError

_HELD_OUT = (
    "These forecasts were held out from the fit, but the alert's levels were chosen on them. "
    "`inflowcast hindcast` is the stricter test."
)
ModelOption = Annotated[
    str | None,
    typer.Option(help="auto, or a family such as arimax or lstm; default the site's."),
]
SearchOption = Annotated[Literal["quick", "full"] | None, typer.Option(help="The arimax search.")]
FamilyOptions = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=VALUE", help="One of the family's options; repeatable."),
]


def parse_options(pairs: list[str] | None) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in pairs or []:
        key, equals, text = pair.partition("=")
        options[key] = text
        if not equals:
            raise InputError(f"--option takes KEY=VALUE, not '{pair}'")
        with suppress(ValueError):  # what is not a number, a truth or a list is text
            options[key] = json.loads(text)
    return options


def train(
    config: ConfigOption = DEFAULT_CONFIG,
    site: SiteOption = None,
    model: ModelOption = None,
    until: Annotated[str | None, typer.Option(help=f"The end of the data. {TIME_HELP}")] = None,
    search: SearchOption = None,
    option: FamilyOptions = None,
) -> None:
    """Fit, report and store a model. It is activated if the site has none, or if it wins."""
    from app.intake.inspection.threshold import stored_flow_objects
    from app.jobs.queue import TrainRequest, submit
    from app.jobs.train import run_job
    from db import audit, jobs

    context, name = open_site(config, site)
    request = TrainRequest(model=model, search=search, options=parse_options(option))
    if objection := stored_flow_objects(context, name):
        typer.echo(f"warning: {objection}", err=True)
    now = context.clock.stamp()
    end = min(now, int(parse_time(until))) if until else now
    with context.database.write() as connection:
        job = submit(connection, context, name, request, end, jobs.BY_COMMAND, "running")
        audit.record(connection, now, actor(), "train", name, job=job.id, model=model)
    with progress_bar() as progress:
        stored = run_job(context, job, progress)
    description = dict(stored.description)
    print_verdict([*description.pop("verdict"), _HELD_OUT])
    print_values(description)
    typer.echo("\nScores on data that the fit had not seen")
    print_values(stored.scores)
    verdict = "activated" if stored.decision["activated"] else "not activated"
    typer.echo(
        f"\nStored {stored.family} as version {stored.version} of {name} (model {stored.id}), "
        f"trained to {iso(stored.trained_until)}; {verdict}: {stored.decision['reason']}"
    )
