import gzip
import random
import sqlite3
import stat
from contextlib import closing

import pytest

from app.alerts.lifecycle import report_ats
from app.api.credentials import revoke_token
from app.backup import back_up, restore
from app.context import Context
from app.intake import ingest
from app.jobs.queue import TrainRequest, submit
from app.settings.load import load_settings
from db import backup, jobs, outbox, periods, radar_pictures, reports, tables, tokens
from db.database import Database
from forecasting.errors import InputError
from forecasting.simulation.radar import simulated_pictures
from forecasting.site import HOUR
from tests.plants import START, STORM, record
from tests.service import PLANT, inflowcast, write_settings

CHANNEL = '[notify.mail]\nkind = "apprise"\nurl = "json://127.0.0.1:1"\n'


def contents(url, but=("audit",)):
    with closing(Database(url)) as database, database.read() as connection:
        return {
            name: connection.execute(table.select().order_by(*table.primary_key)).all()
            for name, table in tables.metadata.tables.items()
            if name not in but
        }


def settings_for(harness, url):
    return harness.context.settings.model_copy(update={"database": url})


def repacked(file, statement):
    plain = file.with_suffix("")
    plain.write_bytes(gzip.decompress(file.read_bytes()))
    with closing(sqlite3.connect(plain, isolation_level=None)) as connection:
        connection.executescript(statement)
    file.write_bytes(gzip.compress(plain.read_bytes(), 1))


@pytest.fixture
def small(make_harness, database_url, tmp_path):
    """A harness with a few hours stored, and its backup."""
    harness = make_harness(database_url, START + 3 * HOUR)
    harness.run(harness.now)
    back_up(harness.context.settings, tmp_path / "small.db.gz")
    return harness, tmp_path / "small.db.gz"


def test_every_row_survives_a_move_from_sqlite_and_back(make_harness, database_url, tmp_path):
    first, last = (f"sqlite:///{tmp_path / name}" for name in ("first.db", "last.db"))
    harness = make_harness(first, STORM + 2 * HOUR, settings=CHANNEL + PLANT, family="persistence")
    harness.run(harness.now + 240)
    harness.token(), harness.token(sites=["demo"])
    forecast = ingest.rain_forecast(harness.now, harness.now, [harness.now + 600], [0.4])
    ingest.receive_rain_forecasts(harness.context, "demo", "tab\t\\ and æ", [forecast])
    with harness.context.database.write() as connection:
        outbox.pause(connection, "mail", "digest", None, "410 Gone")
        about = {"site": "demo", "reason": "cleaning", "created_at": harness.now}
        periods.add(connection, "excluded", series="rain", since=0, created_by="test", **about)
        reports.add(connection, "demo", 1, "<p>æ")
        radar_pictures.store(connection, "demo", simulated_pictures(record().series("rain"), STORM))
    report_ats(harness.context, "demo", "started", "test", None)
    original = contents(first)
    assert all(original[name] for name in set(original) - {"jobs", "sources", "backfills"})

    for source, target in ((first, database_url), (database_url, last)):
        back_up(settings_for(harness, source), tmp_path / "move.db.gz")
        restore(settings_for(harness, target), tmp_path / "move.db.gz", "test")
        assert contents(target) == original

    assert stat.S_IMODE((tmp_path / "move.db.gz").stat().st_mode) == 0o600
    moved = make_harness(database_url, harness.now, settings=CHANNEL + PLANT)
    moved.token()  # new ids do not collide with the restored ones
    moved.install("persistence")


def test_a_backup_is_one_moment_whatever_is_written_meanwhile(small, database_url, monkeypatch):
    harness, file = small
    before, copy = contents(database_url), backup._copy

    def copy_amid_cycles(*arguments):
        harness.run(harness.now + 120)
        return copy(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(backup, "_copy", copy_amid_cycles)
        back_up(harness.context.settings, file)

    assert contents(database_url) != before
    restore(harness.context.settings, file, "test", replace=True)
    assert contents(database_url) == before


def test_existing_data_needs_replace_and_is_saved_first(small, database_url):
    harness, file = small
    earlier = contents(database_url)
    harness.run(harness.now + 600)
    later = contents(database_url)

    with pytest.raises(InputError, match="--replace"):
        restore(harness.context.settings, file, "test")
    assert contents(database_url) == later

    former = restore(harness.context.settings, file, "test", replace=True).former
    assert contents(database_url) == earlier
    restore(harness.context.settings, former, "test", replace=True)
    assert contents(database_url) == later


def test_a_restore_that_fails_late_changes_nothing(small, database_url, monkeypatch):
    harness, file = small
    harness.run(harness.now + 600)
    harness.token()
    before = contents(database_url, but=())
    monkeypatch.setattr("app.backup.audit.record", lambda *_, **__: 1 / 0)

    with pytest.raises(ZeroDivisionError):
        restore(harness.context.settings, file, "test", replace=True)

    assert contents(database_url, but=()) == before
    monkeypatch.undo()
    harness.token()  # no sequence was wound back


def test_a_damaged_or_newer_backup_is_refused_before_the_database_is_touched(small, tmp_path):
    harness, file = small
    whole, chance = file.read_bytes(), random.Random(1)
    settings = settings_for(harness, f"sqlite:///{tmp_path / 'new.db'}")
    spoilt = [b"", b"time,value\n", whole[:-1], whole[: len(whole) // 2], gzip.compress(b"text")]
    spoilt.append(gzip.compress(gzip.decompress(whole)[:-8192]))
    for place in chance.sample(range(30, len(whole) - 12), 20):
        spoilt.append(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
    for content in spoilt:
        file.write_bytes(content)
        with pytest.raises(InputError, match="damaged"):
            restore(settings, file, "test")

    file.write_bytes(whole)
    repacked(file, "UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match=r"the backup .* newer version"):
        restore(settings, file, "test")
    assert not (tmp_path / "new.db").exists()


def test_a_restore_ends_jobs_keeps_revocations_and_makes_room_for_new_sites(small, make_harness):
    harness, file = small
    token, context = harness.token(), harness.context
    with context.database.write() as connection:
        job = submit(
            connection, context, "demo", TrainRequest(), harness.now, jobs.BY_API, "running"
        )
        token_id = tokens.find(connection, token).id
    back_up(context.settings, file)
    revoke_token(context, token_id, "test")
    grown = make_harness(
        context.settings.database, harness.now, settings=PLANT + PLANT.replace("demo", "new")
    )

    restore(grown.context.settings, file, "test", replace=True)

    with context.database.read() as connection:
        assert jobs.get(connection, job.id).state == "interrupted"
        assert tokens.find(connection, token) is None
    grown.run(grown.now + 120)
    assert grown.scada("new")["valid"]


def test_a_restored_model_is_not_mistaken_for_the_one_that_had_its_id(make_harness, tmp_path):
    ours, theirs = (
        make_harness(f"sqlite:///{tmp_path / family}", STORM, family=family)
        for family in ("persistence", "arimax")
    )
    ours.run(STORM)
    back_up(theirs.context.settings, tmp_path / "theirs.db.gz")

    restore(ours.context.settings, tmp_path / "theirs.db.gz", "test", replace=True)

    ours.run(STORM + 120)
    assert {(row.family, row.reasons) for row in ours.forecasts()} == {("arimax", 0)}


def test_backup_overwrites_nothing_but_a_backup(tmp_path):
    config = write_settings(tmp_path, PLANT)
    with pytest.raises(InputError, match="there is no database"):
        back_up(load_settings(config), tmp_path / "a.db.gz")
    Context.open(load_settings(config)).database.close()
    for precious in (config, tmp_path / "test.db", tmp_path, tmp_path / "no" / "folder.gz"):
        with pytest.raises(InputError, match=r"not a backup|folder"):
            back_up(load_settings(config), precious)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["inflowcast.toml", "test.db"]

    done = inflowcast("restore", tmp_path / "missing.gz", config=config, check=False)
    assert done.returncode == 1
    assert done.stderr.endswith("missing.gz: No such file or directory\n")
