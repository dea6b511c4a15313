"""`inflowcast check`: try everything that the settings name, and say what is wrong."""

import logging
import ssl
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import typer

from app.cli.common import DEFAULT_CONFIG, ConfigOption
from forecasting.errors import InputError

if TYPE_CHECKING:
    from app.context import Context
    from app.settings.service import ChannelSettings, Settings


class Finding(NamedTuple):
    subject: str
    is_fine: bool
    detail: str


def check(config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Check the settings, secrets and database, and try each source. Nothing is stored or sent."""
    from app.documents.wording import plural
    from app.settings.load import load_settings

    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it would repeat each finding
    problems = 0
    for subject, is_fine, detail in _findings(load_settings(config)):
        typer.echo(f"{'ok' if is_fine else 'WRONG':<6} {subject}: {detail}")
        problems += not is_fine
    if problems:
        raise InputError(f"the check found {problems} {plural('problem', problems)}")


def _findings(settings: "Settings") -> Iterator[Finding]:
    from app.context import Context
    from app.settings.load import missing_secrets

    yield Finding("settings", True, f"sites {', '.join(settings.sites)}")
    yield from (Finding("secret", False, problem) for problem in missing_secrets(settings))
    yield (database := _try("database", lambda: _open_database(settings)))
    if database.is_fine:
        yield from _thresholds(settings)
        yield from _orphans(settings)
    if settings.server.tls_certificate:
        yield _try("server.tls_certificate", lambda: _load_certificate(settings))
    for name, channel in settings.notify.items():
        yield _try(f"notify.{name}", lambda channel=channel: _open_channel(channel))
    sources = [(site, name) for site, about in settings.sites.items() for name in about.sources]
    if not sources:
        return
    # Sources go through the same door as ever, but into a database that is thrown away.
    with tempfile.TemporaryDirectory(prefix="inflowcast-", ignore_cleanup_errors=True) as folder:
        url = f"sqlite:///{Path(folder, 'check.db')}"
        scratch = Context.open(settings.model_copy(update={"database": url}))
        with closing(scratch.database), ThreadPoolExecutor(8) as pool:
            yield from pool.map(lambda source: _try_source(scratch, *source), sources)


def _try(subject: str, attempt: Callable[..., str]) -> Finding:
    from app.network.errors import explain

    try:
        return Finding(subject, True, attempt())
    except Exception as error:
        return Finding(subject, False, explain(error))


def _open_database(settings: "Settings") -> str:
    from app.context import Context

    with closing(Context.open(settings).database) as database:
        return str(database.engine.url.set(query={}))


def _thresholds(settings: "Settings") -> Iterator[Finding]:
    from app.context import Context
    from app.intake.inspection import threshold

    context = Context.open(settings)
    with closing(context.database):
        for name, site in settings.sites.items():
            subject = f"sites.{name}.ats.threshold"
            if objection := threshold.stored_flow_objects(context, name):
                yield Finding(subject, False, objection)
            elif threshold.unit_is_in_doubt(site):
                yield Finding(subject, True, f"note: {threshold.bare_threshold_note(site)}")


def _orphans(settings: "Settings") -> list[Finding]:
    from app.context import Context
    from app.maintenance.orphans import find_orphans

    context = Context.open(settings)
    with closing(context.database):
        return [Finding(o.subject, not o.seems_renamed, o.advice) for o in find_orphans(context)]


def _load_certificate(settings: "Settings") -> str:
    certificate, key = settings.server.tls_certificate, settings.server.tls_key
    ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(str(certificate), key, lambda: "")
    return "it matches tls_key"


def _open_channel(channel: "ChannelSettings") -> str:
    from app.notify.mqtt import MqttSender
    from app.notify.sender import open_sender

    with closing(open_sender(channel)) as sender:
        if isinstance(sender, MqttSender):
            sender.connect()
            return "the broker accepts a connection"
    return "well formed; nothing was sent"


def _try_source(context: "Context", site: str, name: str) -> Finding:
    from app.intake.recorder import Recorder
    from app.intake.sources.runner import Poller
    from app.network.errors import explain

    recorder = Recorder(context, site, name, trial=True)
    with closing(Poller(recorder)) as poller:
        error = poller.attempt()
    problem = explain(error) if error else recorder.take_warnings()
    counts = ((recorder.readings, "reading(s)"), (recorder.forecasts, "rain forecast(s)"))
    found = " and ".join(f"{count} {things}" for count, things in counts if count)
    detail = "; ".join(
        [problem or found or "reached, but it has nothing to read now", *recorder.notes]
    )
    return Finding(f"sites.{site}.sources.{name}", problem is None, detail)
