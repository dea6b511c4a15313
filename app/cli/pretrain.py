"""Remake the pretrained network's weights."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from app.cli.common import progress_bar
from forecasting.errors import InputError


def pretrain(
    out: Annotated[Path, typer.Option(help="The file to write.")],
    seed: Annotated[int, typer.Option(min=0)] = 0,
    sewers: Annotated[int, typer.Option(min=1, help="How many to simulate.")] = 20_000,
    batches: Annotated[int, typer.Option(min=1, help="How long to train.")] = 90_000,
) -> None:
    """For developers: remake auto's network from simulated sewers. The defaults are what ships."""
    from app.jobs.compute import run_work
    from app.settings.service import ComputeSettings
    from forecasting.training import pretraining

    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"--out {out} is not a file in a folder that exists")
    with progress_bar() as progress:
        work = partial(pretraining.pretrain, seed, sewers, batches)
        run_work(ComputeSettings(), work, progress).save(out)
    typer.echo(f"Wrote {out}")
