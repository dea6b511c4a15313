"""Bring a database up to this release's schema, or refuse it untouched."""

import sqlite3
from contextlib import closing

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy.exc import OperationalError

from db.database import Database, serialise
from forecasting.errors import InputError


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", "migrations:.")
    return config


def stored_revision(connection: sa.Connection, what: str = "the database") -> str | None:
    """None for an empty database. Raises InputError for one from a later release."""
    revision = MigrationContext.configure(connection).get_current_revision()
    known = {script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()}
    if revision is not None and revision not in known:
        raise InputError(
            f"{what} has schema {revision}, from a newer version of inflowcast; "
            "it was left untouched: upgrade inflowcast"
        )
    return revision


def migrate(database: Database) -> None:
    with database.read() as connection:
        revision = stored_revision(connection)
    if database.is_sqlite:
        _use_write_ahead_log(database)
    if revision != ScriptDirectory.from_config(_config()).get_current_head():
        with database.write() as connection:
            serialise(connection, "schema")
            upgrade(connection)


def upgrade(connection: sa.Connection, revision: str = "head") -> None:
    """Within the caller's transaction, so that a failure leaves the schema as it was."""
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, revision)


def _use_write_ahead_log(database: Database) -> None:
    statement = "PRAGMA journal_mode = WAL"
    with closing(database.engine.raw_connection()) as raw:  # it cannot run in a transaction
        try:
            raw.cursor().execute(statement)
        except sqlite3.Error as error:
            raise OperationalError(statement, None, error) from None
