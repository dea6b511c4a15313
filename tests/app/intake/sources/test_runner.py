import os
import threading
import time
from contextlib import contextmanager

import pytest

from app.common.clock import iso
from app.intake.sources.runner import Sources, back_off
from app.network.errors import RemoteError
from tests.app.intake.sources.plant import NOW
from tests.service import wait_for

pytestmark = pytest.mark.slow

READING = {"time": NOW, "inflow": 5}


@contextmanager
def running(*sites):
    everything = [Sources(site.context) for site in sites]
    for sources in everything:
        sources.start()
    try:
        yield
    finally:
        for sources in everything:
            sources.stop()


def polled(website, path="/"):
    return {"kind": "http", "url": website.url + path, "every": "1s"}


def failures(site, name="feed"):
    health = site.health(name)
    return health and health.failures


def test_health_follows_failure_and_recovery(plant, website, database_url):
    website.serve((500, {}, b""))
    site = plant(database=database_url, **polled(website))
    with running(site):
        wait_for(lambda: failures(site))
        assert "answered 500" in site.health().last_error
        assert (site.health().last_attempt_at, site.health().last_success_at) == (NOW, None)
        site.clock.time -= 100  # polls go on, wherever the wall clock is put
        website.serve(READING)
        wait_for(lambda: failures(site) == 0)
    assert (site.health().last_success_at, site.health().last_error) == (NOW - 100, None)
    assert site.values("inflow") == {0: 5}


def test_a_hung_source_shows_as_failing_and_holds_up_nothing(plant, website, tmp_path):
    pipe = tmp_path / "secret"
    os.mkfifo(pipe)  # reading it blocks, as a dead network share does
    hung = polled(website) | {"token": {"file": str(pipe)}, "timeout": "1s"}
    site = plant({"hung": hung, "fine": polled(website)})
    website.serve(READING)
    with running(site):
        wait_for(lambda: failures(site, "hung") == 2)
        assert site.health("hung").last_error == "no progress within the timeout of 1 s"
        assert failures(site, "fine") == 0
        assert sum(thread.name == "source plant.hung" for thread in threading.enumerate()) == 2
    # Getting here shows that stop() did not wait for it.
    assert site.values("inflow") == {0: 5}
    pipe.write_text("released")


def test_a_source_outlives_a_broken_database(plant, website):
    def rename(old, new):
        with site.context.database.write() as connection:
            for table in ("readings", "sources"):
                connection.exec_driver_sql(f"ALTER TABLE {old}{table} RENAME TO {new}{table}")

    site = plant(**polled(website))
    website.serve(READING)
    rename("", "lost_")
    with running(site):
        wait_for(lambda: len(website.requests) >= 2)
        rename("lost_", "")
        wait_for(lambda: failures(site) == 0)
    assert site.values("inflow") == {0: 5}


def test_two_instances_store_each_reading_once(plant, website, postgres_url):
    website.serve([{"time": iso(NOW - 60 * i), "inflow": i} for i in range(500)])
    first, second = (plant(database=postgres_url, **polled(website)) for _ in range(2))
    with running(first, second):
        wait_for(lambda: len(website.requests) >= 4)
    assert len(first.rows("inflow").times) == 500
    assert failures(first) == 0


def test_retry_after_is_obeyed(plant, website):
    asked_at = []
    website.serve(lambda *_: asked_at.append(time.monotonic()) or (429, {"Retry-After": "2"}, b""))
    with running(plant(**polled(website))):
        wait_for(lambda: len(asked_at) == 2)
    assert asked_at[1] - asked_at[0] >= 2


def test_retry_after_as_a_date_counts_from_the_server_s_clock(plant, website):
    day = "Sat, 01 Jun 2024"
    website.serve((503, {"Date": f"{day} 10:00:00 GMT", "Retry-After": f"{day} 10:05:00 GMT"}, b""))
    with pytest.raises(RemoteError) as raised:
        plant(**polled(website)).poll()
    assert raised.value.retry_after == 300


@pytest.mark.parametrize(
    ("every", "count", "longest"),
    [(5, 1, 5), (5, 3, 20), (30, 10**6, 60), (900, 1, 60), (900, 9, 900)],
)
def test_back_off_doubles_with_jitter_up_to_a_limit(every, count, longest):
    pauses = {back_off(every, count, OSError()) for _ in range(20)}
    assert len(pauses) > 1
    assert all(0.75 * longest <= pause <= longest for pause in pauses)


def test_an_absurd_retry_after_does_not_end_a_feed():
    assert back_off(30, 1, RemoteError("busy", retry_after=1e12)) == 3600
