"""The list of commands. Each imports what it needs when it runs, so that --help is quick."""

from importlib.metadata import version
from typing import Annotated

import typer

from app.cli import (
    backup,
    check,
    data,
    export,
    hindcast,
    init,
    inspect,
    periods,
    pretrain,
    radar,
    rename,
    run,
    token,
    train,
)

cli = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(version("inflowcast"))
        raise typer.Exit


@cli.callback()
def _inflowcast(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Inflow forecasts and ATS alerts for wastewater treatment plants."""


cli.command()(run.demo)
cli.command()(run.serve)
cli.command()(init.init)
cli.command("import")(data.import_)
cli.command()(inspect.inspect)
cli.command()(export.export)
cli.command()(periods.exclude)
cli.command()(periods.out_of_service)
cli.command()(periods.scale_change)
cli.command()(train.train)
cli.command()(hindcast.hindcast)
cli.command()(pretrain.pretrain)
cli.command()(run.replay)
cli.command()(check.check)
cli.command()(radar.radar)
cli.command()(backup.backup)
cli.command()(backup.restore)
cli.add_typer(rename.cli, name="rename")
cli.add_typer(token.cli, name="token")
