"""The commands that run the service: for real, on a simulated plant, and over stored history."""

import logging
import tempfile
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import (
    DEFAULT_CONFIG,
    ConfigOption,
    FromOption,
    HostOption,
    PortOption,
    ToOption,
    open_context,
    period,
    progress_bar,
)
from app.common import logs
from app.common.clock import iso
from forecasting.errors import InputError

if TYPE_CHECKING:
    from app.api.server import Server
    from app.context import Context
    from app.playback.player import Player

_LOOPBACK = "127.0.0.1"
SpeedOption = Annotated[float, typer.Option(min=0.01, help="Times faster than real time.")]

logger = logging.getLogger(__name__)


def serve(
    config: ConfigOption = DEFAULT_CONFIG, host: HostOption = _LOOPBACK, port: PortOption = 8000
) -> None:
    """Run the scheduler, the API and the page."""
    from app.api.application import create_app
    from app.api.server import Server
    from app.context import Context
    from app.live.service import Service
    from app.settings.load import load_settings, missing_secrets

    settings = load_settings(config)
    logs.configure(settings.log.format, settings.log.level)
    if problems := missing_secrets(settings):
        raise InputError("; ".join(problems))
    server = Server(settings.server, host, port)
    server.stop_on_signals()
    with Service(Context.open(settings)).running() as service:
        logger.info("serving %d site(s) at %s", len(settings.sites), server.url)
        server.run(create_app(service))
    service.context.database.close()
    logger.info("stopped")


def demo(port: PortOption = 8000, speed: SpeedOption = 120) -> None:
    """Run the service on a simulated plant, on a fast clock."""
    from app.api.server import Server
    from app.playback.demo import RUNS_FOR, prepare_demo
    from app.playback.replay import train_where_needed
    from app.settings.service import ServerSettings

    logs.configure(level="warning")
    server = Server(ServerSettings(), _LOOPBACK, port)
    with tempfile.TemporaryDirectory(prefix="inflowcast-") as folder:
        typer.echo("Simulating a plant and training on its last three weeks...", err=True)
        context, player = prepare_demo(Path(folder))
        with progress_bar() as progress:
            train_where_needed(context, progress)
        _play(context, player, server, context.clock.stamp() + RUNS_FOR, speed, is_demo=True)


def replay(
    start: FromOption,
    end: ToOption,
    config: ConfigOption = DEFAULT_CONFIG,
    site: Annotated[str | None, typer.Option(help="By default, all sites.")] = None,
    speed: SpeedOption = 600,
    host: HostOption = _LOOPBACK,
    port: PortOption = 8000,
    exit_at_end: Annotated[
        bool, typer.Option("--exit-at-end", help="Do not serve on after --to.")
    ] = False,
) -> None:
    """Run the service over stored history, on a scratch copy. Nobody is notified."""
    from app.api.server import Server
    from app.playback.replay import prepare_replay, train_where_needed

    first, last = period(start, end)
    source = open_context(config)
    logs.configure(level="warning")
    names = [source.settings.choose_site(site)] if site else list(source.sites)
    server = Server(source.settings.server, host, port)
    with tempfile.TemporaryDirectory(prefix="inflowcast-") as folder:
        typer.echo("Copying the history...", err=True)
        context, player = prepare_replay(source, names, first, last, Path(folder))
        source.database.close()
        with progress_bar() as progress:
            for note in train_where_needed(context, progress):
                typer.echo(note, err=True)
        _play(context, player, server, last, speed, exit_at_end=exit_at_end)


def _play(
    context: "Context",
    player: "Player",
    server: "Server",
    end: int,
    speed: float,
    *,
    is_demo: bool = False,
    exit_at_end: bool = False,
) -> None:
    from app.api.application import create_app
    from app.api.credentials import create_token
    from app.live.service import Service
    from db import alerts

    token, _ = create_token(context, "engineer", "start-up", "demo" if is_demo else "replay")
    announced: dict[int, tuple[str, str]] = {}
    failures: list[Exception] = []

    def announce(now: int) -> None:
        with context.database.read() as connection:
            active = {alert.id: alert for alert in alerts.active(connection)}
        for alert_id in sorted(set(announced) - set(active)):
            typer.echo("{} {}: {} alert released".format(iso(now), *announced.pop(alert_id)))
        for alert in active.values():
            if alert.id not in announced:
                announced[alert.id] = (alert.site, alert.kind)
                typer.echo(f"{iso(now)} {alert.site}: {alert.kind} alert raised: {alert.message}")

    def play() -> None:
        try:
            player.play(service, end, speed, announce)
        except Exception as error:
            failures.append(error)
        if exit_at_end or failures:
            server.stop()
        if not (player.stopping.is_set() or failures):
            typer.echo(
                f"Reached {iso(end)}." + ("" if exit_at_end else " Still serving; Ctrl-C stops.")
            )

    server.stop_on_signals()
    with Service(context).running(run_cycles=False) as service:
        app = create_app(service, token if is_demo else None)
        player.advance(service, context.clock.stamp())
        scada = f"{server.url}/api/v1/sites/{next(iter(context.sites))}/scada"
        server.listen()
        typer.echo(f"Running at {speed:g} times real time. Ctrl-C stops.")
        typer.echo(f"Open {server.url}/" + ("" if is_demo else f"#token={token}") + " or try:")
        typer.echo(f"  curl -H 'Authorization: Bearer {token}' {scada}")
        playing = threading.Thread(target=play, name="playback")
        playing.start()
        try:
            server.run(app)
        finally:
            player.stopping.set()
            playing.join()
    context.database.close()
    if failures:
        raise failures[0]
