"""The hindcast command's way of working: a window of the record at a time, and nothing kept."""

import os
import threading
from contextlib import closing

import numpy as np
import pytest

from app.playback import hindcast as streamed
from db.records import as_history, load_record
from forecasting.scores import compare, score_report
from forecasting.scores.frames import hindcast_frame
from forecasting.scores.verification import Outcomes
from forecasting.site import DAY, HOUR
from forecasting.training.hindcast import Hindcaster, hindcast
from forecasting.training.recalibration import Schedule
from forecasting.training.trainer import Recipe
from tests.plants import START, STORM
from tests.service import PLANT

PERSISTENCE = Recipe("persistence")
SHORT = STORM, STORM + HOUR


@pytest.fixture
def context(make_harness, sqlite_url):
    return make_harness(sqlite_url, START + 33 * DAY).context


def run(context, out, period=SHORT, recipes=(PERSISTENCE,), schedule=None):
    return streamed.run_hindcast(context, "demo", recipes, period, schedule, lambda *_: None, out)


@pytest.mark.slow
def test_window_by_window_gives_what_the_whole_record_gives(context, tmp_path, monkeypatch):
    monkeypatch.setattr(streamed, "_WINDOW", 2 * DAY + 7 * HOUR + 1)
    monkeypatch.setattr(streamed, "CASES_AT_ONCE", 100 * 18)
    site, period, schedule = context.sites["demo"], (START + 27 * DAY, STORM + DAY), Schedule(DAY)
    recipes = PERSISTENCE, Recipe("persistence", lookback=10 * DAY)
    with context.database.read() as connection:
        record = as_history(connection, site, load_record(connection, "demo", site.sensors))
    whole, rival = (hindcast(record, site, recipe, *period, schedule) for recipe in recipes)
    outcomes = Outcomes.from_record(record, site, whole.issued.times, START + 33 * DAY)

    result = run(context, tmp_path / "out.csv", period, recipes, schedule)

    expected = hindcast_frame(whole.issued, site).to_csv(index=False, lineterminator="\n")
    assert (tmp_path / "out.csv").read_text().splitlines() == expected.splitlines()
    assert [t["time"] for t in result.trainings] == [t["time"] for t in whole.trainings] != []
    scores = score_report(whole.issued, outcomes, site)
    for table in ("headline", "ats", "ats_published"):
        assert result.scores[table] == pytest.approx(scores[table])
    for table in ("by_condition", "by_lead", "pit", "reliability", "exceedance_reliability"):
        assert result.scores[table] == [pytest.approx(row) for row in scores[table]]
    tests = compare(whole.issued, rival.issued, outcomes, site)
    assert result.comparison == [pytest.approx(row) for row in tests]


def test_only_as_much_is_read_as_training_looks_back_on(context, tmp_path, monkeypatch):
    read, held = streamed._Archive.read, []

    def watched(*arguments):
        record = read(*arguments)
        held.append(np.ptp(record.series("inflow").times))
        return record

    monkeypatch.setattr(streamed._Archive, "read", watched)
    monkeypatch.setattr(streamed, "LONGEST_LOOKBACK", 2 * DAY)
    run(context, tmp_path / "out.csv")
    assert 16 * DAY < max(held) < 17 * DAY


@pytest.mark.parametrize("before", [None, "an earlier run"])
def test_a_run_that_fails_midway_leaves_no_half_file(context, tmp_path, monkeypatch, before):
    issue, out = Hindcaster.issue, tmp_path / "results" / "out.csv"
    out.parent.mkdir()
    if before:
        out.write_text(before)

    def interrupted(self, record, times):
        if times[0] > STORM:
            raise KeyboardInterrupt
        return issue(self, record, times)

    monkeypatch.setattr(streamed, "CASES_AT_ONCE", 18)
    monkeypatch.setattr(Hindcaster, "issue", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(context, out)
    assert [path.read_text() for path in out.parent.iterdir()] == [before] * bool(before)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_written_to_and_not_replaced(context, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    heard = []
    listener = threading.Thread(target=lambda: heard.append(pipe.read_text()), daemon=True)
    listener.start()
    run(context, pipe)
    listener.join(60)
    assert pipe.is_fifo()
    assert len(heard[0].splitlines()) == 1 + 6 * 18


@pytest.mark.slow
def test_on_a_dask_cluster_the_result_is_the_same(context, make_harness, sqlite_url, tmp_path):
    pytest.importorskip("distributed")
    from tests.faults.test_dask import Cluster

    period, schedule = (STORM - DAY, STORM + 12 * HOUR), Schedule(DAY)
    local = run(context, tmp_path / "local.csv", period, schedule=schedule)
    with closing(Cluster(tmp_path)) as cluster:
        cluster.staff(1)
        settings = f'[compute]\ndask = "{cluster.address}"\n{PLANT}'
        there = make_harness(sqlite_url, START + 33 * DAY, settings=settings).context
        remote = run(there, tmp_path / "remote.csv", period, schedule=schedule)

    assert (tmp_path / "remote.csv").read_text() == (tmp_path / "local.csv").read_text()
    assert remote.trainings == local.trainings != []
