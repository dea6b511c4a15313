"""Back up and restore."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import DEFAULT_CONFIG, ConfigOption, actor


def backup(
    file: Annotated[Path, typer.Argument(help="The file to write, such as inflowcast.db.gz.")],
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Save the whole database to one file. The service may be running."""
    from app.backup import back_up
    from app.settings.load import load_settings

    settings = load_settings(config)
    typer.echo("Copying the database...", err=True)
    typer.echo(f"Saved {_summary(back_up(settings, file))} to {file}")


def restore(
    file: Annotated[Path, typer.Argument(help="A backup, from SQLite or PostgreSQL.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Replace existing data, first saving it beside FILE.")
    ] = False,
    config: ConfigOption = DEFAULT_CONFIG,
) -> None:
    """Fill the database from a backup: all of it, or nothing. The service may be running."""
    from app import backup
    from app.settings.load import load_settings

    settings = load_settings(config)
    typer.echo("Checking and loading the backup...", err=True)
    counts, former = backup.restore(settings, file, actor(), replace=replace)
    typer.echo(f"Restored {_summary(counts)} from {file}")
    if former:
        typer.echo(f"What the database held before is saved in {former}")


def _summary(counts: dict[str, int]) -> str:
    from app.documents.wording import plural

    found = {noun: counts[f"{noun}s"] for noun in ("reading", "forecast", "model")}
    return "{}, {} and {}".format(*(f"{n:,} {plural(noun, n)}" for noun, n in found.items()))
