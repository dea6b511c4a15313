"""Bring a database up to this release's schema, or refuse it untouched."""

from contextlib import closing

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from db.database import Database, serialise
from forecasting.errors import InputError


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", "migrations:.")
    return config


def stored_revision(connection: sa.Connection) -> str | None:
    """None for an empty database. Raises InputError for one from a later release."""
    revision = MigrationContext.configure(connection).get_current_revision()
    known = {script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()}
    if revision is not None and revision not in known:
        raise InputError(
            f"the database has schema {revision}, from a newer version of inflowcast; "
            "it was left untouched: upgrade inflowcast"
        )
    return revision


def migrate(database: Database) -> None:
    with database.read() as connection:
        revision = stored_revision(connection)
    if database.is_sqlite:
        with closing(database.engine.raw_connection()) as raw:
            raw.cursor().execute("PRAGMA journal_mode = WAL")
    config = _config()
    if revision != ScriptDirectory.from_config(config).get_current_head():
        with database.write() as connection:
            serialise(connection, "schema")
            config.attributes["connection"] = connection
            command.upgrade(config, "head")
