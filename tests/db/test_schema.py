import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from db.database import Database
from db.schema import migrate
from db.tables import metadata
from forecasting.errors import InputError


@pytest.fixture
def database(database_url):
    database = Database(database_url)
    migrate(database)
    yield database
    database.close()


def test_the_migrations_build_the_tables_the_code_expects(database):
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_sqlite_runs_in_wal_mode(sqlite_url):
    database = Database(sqlite_url)
    migrate(database)
    with database.read() as connection:
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"


def test_a_database_from_a_newer_version_is_refused_untouched(database):
    with database.write() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    database.close()
    before = database.file and database.file.read_bytes()

    with pytest.raises(InputError, match="newer version"):
        migrate(database)

    database.close()
    assert before == (database.file and database.file.read_bytes())


def test_a_lock_has_one_holder_among_instances(postgres_url):
    first, second = Database(postgres_url), Database(postgres_url)
    with (
        first.exclusive("a") as mine,
        second.exclusive("a") as theirs,
        second.exclusive("b") as other,
    ):
        assert (mine, theirs, other) == (True, False, True)
    with second.exclusive("a") as freed:
        assert freed
    first.close()
    second.close()
