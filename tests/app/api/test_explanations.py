"""Why the advice is as it is, what is still to come, and what if."""

import base64
import zlib
from types import SimpleNamespace

import numpy as np
import pytest

from app.api.application import create_app
from app.common.clock import iso, parse_time
from app.documents.why import why
from db import jobs, radar_pictures, reports
from forecasting.simulation.radar import simulated_pictures
from forecasting.site import DAY, HOUR
from tests.app.api.test_routes import SITE, finished
from tests.plants import START, STORM, record

NOON = START + 10 * HOUR
"""In Copenhagen."""


def signs(mm=12, until=NOON, upstream=(100, 300), role="upstream", **more):
    series = {"series": "north", "role": role, "then": upstream[0], "now": upstream[1]}
    return {"rain": {"mm": mm, "from": until - 2400, "to": until}, "upstream": [series]} | more


@pytest.mark.parametrize(
    ("seen", "said"),
    [
        (signs(), "12 mm in the last 40 minutes; upstream flow has tripled"),
        (signs(2.5, NOON - 1200, (100, 110)), "2.5 mm from 11:00 to 11:40"),
        (signs(0, upstream=(0, 50)), "no rain in the last 40 minutes"),
        (signs(0.1, upstream=(0, 50)), "a trace of rain in the last 40 minutes"),
        (
            signs(upstream=(100, 48)),
            "12 mm in the last 40 minutes; upstream flow has fallen by 50%",
        ),
        (
            signs(1, upstream=(0.2, 1), role="level", coming={"mm": 4, "s": 2 * HOUR}),
            "1.0 mm in the last 40 minutes; 4.0 mm forecast for the next 2 hours; "
            "the level at north has risen 0.8 m",
        ),
        ({"upstream": []}, None),
    ],
)
def test_the_signs_in_words(make_harness, sqlite_url, seen, said):
    site = make_harness(sqlite_url, START).context.settings.sites["demo"]
    assert why(SimpleNamespace(signs=seen, issued_at=NOON), site) == said


def test_in_a_storm_all_tell_why_and_how_much_is_to_come(make_harness, database_url):
    harness = make_harness(database_url, STORM + HOUR, family="arimax")
    harness.run(harness.now)
    with harness.serving() as api:
        status, forecast = (
            api.get(f"{SITE}/{what}").json() for what in ("status", "forecasts/latest")
        )
        similar = api.get(f"{SITE}/storms/similar").json()["items"]

    rain, ats = record().series("rain"), forecast["ats"]
    fallen = rain.values[(rain.times > STORM) & (rain.arrivals <= harness.now)].sum()
    assert status["why"].startswith(f"{fallen:.1f} mm from 16:00 to 16:40; upstream flow has risen")
    assert status["why"] == ats["why"]
    assert status["why"] in harness.alerts("ats")[0].message
    above = [step for step in forecast["steps"] if step["quantiles"]["q50"] > 5000]
    last = next((s for s in forecast["steps"] if s["time"] > above[-1]["time"]), None)
    assert ats["expected_end"] == (last and last["time"])
    assert ats["volume_to_come"] == pytest.approx((last or above[-1])["volume_mean"], abs=1)
    assert all(figure["mark"] for name, figure in status["figures"].items() if name != "crossing")
    assert similar
    assert all(parse_time(storm["time"]) < STORM - 12 * HOUR for storm in similar)


def test_what_if_leaves_no_trace(make_harness, sqlite_url):
    harness, path = make_harness(sqlite_url, STORM - 3 * HOUR), f"/admin{SITE}/what-if"
    harness.run(harness.now)
    with harness.serving() as api:
        assert "no active model" in api.post(path, json={"rain_mm": 20}).json()["detail"]
        harness.install("arimax")
        before = api.get(f"{SITE}/forecasts").json()
        answer = api.post(path, json={"rain_mm": 20}).json()
        too_long = api.post(path, json={"rain_mm": 20, "minutes": 200}).json()
        assert api.get(f"{SITE}/forecasts").json() == before

    assert sum(answer["rain"]) == pytest.approx(20, abs=0.01)
    assert answer["steps"][-1]["p_exceed"] > 0.9 > 0.1 > answer["steps_if_dry"][-1]["p_exceed"]
    assert "within the horizon of 180 minutes" in too_long["detail"]
    assert harness.alerts() == []


def test_radar_pictures_are_bounded_and_stop_being_shown(make_harness, database_url):
    harness = make_harness(database_url, STORM + HOUR)
    with harness.context.database.write() as connection:
        for now in range(STORM - 3 * HOUR, harness.now + 1, 1200):
            pictures = simulated_pictures(record().series("rain"), now)
            radar_pictures.store(connection, "demo", pictures)
        assert len(radar_pictures.of_site(connection, "demo")) == radar_pictures.MOST_KEPT + 9
    with harness.serving() as api:
        frames = api.get(f"{SITE}/radar").json()["frames"]
        harness.context.clock.time += 4 * HOUR
        assert api.get(f"{SITE}/radar").json()["frames"] == []

    assert [frame["nowcast"] for frame in frames] == [False] * 12 + [True] * 9
    classes = np.frombuffer(zlib.decompress(base64.b64decode(frames[-1]["classes"])), np.uint8)
    np.testing.assert_array_equal(classes, pictures[-1].classes.ravel())


@pytest.mark.slow
def test_a_hindcast_job_gives_a_report_and_is_no_training(make_harness, sqlite_url):
    harness, path = make_harness(sqlite_url, STORM + DAY), f"/admin{SITE}/hindcasts"
    asked = {"from": iso(STORM - 6 * HOUR), "to": iso(STORM + 9 * DAY), "model": "persistence"}
    with harness.serving() as api:
        assert "choose one of" in api.post(path, json=asked | {"model": "x"}).json()["detail"]
        assert "before" in api.post(path, json=asked | {"to": iso(START)}).json()["detail"]
        job = finished(api, api.post(path, json=asked))
        report = api.get(f"/admin/jobs/{job['id']}/report")
        assert api.get(path).json()["items"] == [job]
        assert api.get(f"/admin{SITE}/jobs").json()["items"] == []
        with harness.context.database.write() as connection:
            assert jobs.last_attempt(connection, "demo", harness.now) is None
            for later in range(reports.MOST_KEPT):
                reports.add(connection, "demo", job["id"] + 1 + later, "")
        assert "last 10" in api.get(f"/admin/jobs/{job['id']}/report").json()["detail"]

    assert (job["state"], job["until"]) == ("succeeded", iso(harness.now))
    assert "there was 1 storm" in job["result"]["verdict"][0]
    assert job["result"]["verdict"][0] in report.text


def test_every_field_and_parameter_is_described(make_harness, sqlite_url):
    harness = make_harness(sqlite_url, START)
    document = create_app(harness.service).openapi()
    scada = document["paths"]["/api/v1/sites/{site}/scada"]["get"]["responses"]["200"]
    keys = scada["content"]["application/json"]["schema"]
    schemas = document["components"]["schemas"] | {"scada": keys}
    fields = {
        (name, key): field
        for name, s in schemas.items()
        for key, field in s.get("properties", {}).items()
    }
    operations = (
        (path, each) for path, item in document["paths"].items() for each in item.values()
    )
    fields |= {
        (path, p["name"]): p for path, each in operations for p in each.get("parameters", [])
    }

    assert [where for where, field in fields.items() if not field.get("description")] == []
    assert set(harness.scada()) <= set(keys["properties"])
