"""The routes, through the real server."""

import csv
import gzip
import math

import pytest

from app.common.clock import iso
from forecasting.site import DAY, HOUR
from tests.plants import START, STORM, edited, record
from tests.service import wait_for

SITE = "/sites/demo"
LEADS = [f"q{level}_{lead}" for lead in (30, 60, 90, 120) for level in (10, 50, 90)]
SCADA_KEYS = ["valid", "degraded", "ats_active", "wet_weather", "issued_epoch", "age_s", "flow"]
SCADA_KEYS += ["ats_probability", "minutes_to_threshold", *LEADS, "ats_reason"]


@pytest.fixture
def empty(make_harness, database_url):
    harness = make_harness(database_url, START - DAY)
    with harness.serving() as api:
        yield harness, api


@pytest.fixture
def stormy(make_harness, database_url):
    harness = make_harness(database_url, STORM, family="arimax")
    harness.run(STORM + 3 * HOUR, every=600)
    with harness.serving() as api:
        yield harness, api


def push(api, *rows):
    keys = ("series", "time", "value")
    return api.post(
        f"{SITE}/readings", json={"readings": [dict(zip(keys, r, strict=True)) for r in rows]}
    )


def all_pages(api, path, **params):
    items = []
    while True:
        page = api.get(path, params=params).raise_for_status().json()
        items += page["items"]
        if page["next_cursor"] is None:
            return items
        params["cursor"] = page["next_cursor"]


def finished(api, reply):
    assert reply.status_code == 202

    def job():
        found = api.get(f"/admin/jobs/{reply.json()['id']}").json()
        return found["state"] not in ("queued", "running") and found

    return wait_for(job, timeout=400)


def test_readings_may_be_late_repeated_out_of_order_or_corrected(empty):
    harness, api = empty
    first, second = "2024-04-29T12:00:00Z", "2024-04-29T14:02:00"
    assert push(api, ("inflow", second, 20), ("inflow", first, 10)).json()["stored"] == 2
    receipt = push(
        api, ("inflow", first, 10), ("inflow", second, -100), ("rain", harness.now, None)
    )

    assert receipt.json() == {"stored": 2, "corrected": 1, "already_known": 1}
    assert [
        (r["time"], r["value"], r["flag"]) for r in all_pages(api, f"{SITE}/readings", limit=1)
    ] == [
        (first, 10, "good"),
        ("2024-04-29T12:02:00Z", -100, "out_of_range"),
        (iso(harness.now), None, "missing"),
    ]


def test_one_bad_reading_is_named_and_none_is_stored(empty):
    harness, api = empty
    for bad, cause in [
        (("flow", harness.now, 1), "readings.1: site 'demo' has no series 'flow'"),
        (("inflow", "yesterday", 1), "not an ISO date"),
        (("inflow", "2023-10-29T02:30", 1), "occurs twice in Europe/Copenhagen"),
        (("inflow", harness.now * 100, 1), "not between 1970 and 2200"),
        (("inflow", harness.now + HOUR, 1), "in the future"),
        (("inflow", harness.now, "12"), "readings.1.value"),
        (("inflow", harness.now, True), "readings.1.value"),
    ]:
        reply = push(api, ("rain", harness.now, 0), bad)
        assert reply.status_code == 422
        assert reply.headers["content-type"] == "application/problem+json"
        assert cause in reply.json()["detail"]
    assert api.get(f"{SITE}/readings").json()["items"] == []


def test_a_site_with_no_data_still_answers_scada_with_numbers(empty):
    _, api = empty
    assert api.get(f"{SITE}/forecasts/latest").status_code == 404
    before = api.get(f"{SITE}/scada").json()
    forecast = api.post(f"/admin{SITE}/cycle").json()

    for scada in (before, api.get(f"{SITE}/scada").json()):
        assert list(scada) == SCADA_KEYS
        assert all(math.isfinite(value) for value in scada.values())
        assert scada["valid"] == 0
    assert forecast["steps"] == []
    assert {"no_model", "flow_missing"} <= {reason["code"] for reason in forecast["reasons"]}
    assert {feed["state"] for feed in api.get(f"{SITE}/status").json()["feeds"]} == {"never"}
    assert api.get("/sites/nowhere/scada").status_code == 404


def test_forecast_scada_status_and_history_agree_in_a_storm(stormy):
    harness, api = stormy
    forecast, scada = api.get(f"{SITE}/forecasts/latest").json(), api.get(f"{SITE}/scada").json()
    (as_csv,) = csv.DictReader(api.get(f"{SITE}/scada?format=csv").text.splitlines())
    status, (storm, *_) = (
        api.get(f"{SITE}/status").json(),
        api.get(f"{SITE}/storms").json()["items"],
    )
    steps = api.get(f"{SITE}/steps").json()

    half_hour = forecast["steps"][2]
    assert (half_hour["lead_min"], half_hour["time"]) == (30, iso(harness.now + 1800))
    assert scada["q50_30"] == half_hour["quantiles"]["q50"]
    assert half_hour["volume_mean"] == pytest.approx(
        sum(s["mean"] for s in forecast["steps"][:3]) / 6, rel=0.02
    )
    assert {key: float(value) for key, value in as_csv.items()} == scada
    assert (status["headline"], status["wet_weather"]) == ("Start ATS now", True)
    assert iso(STORM) < storm["alert_raised_at"] < storm["onset"]
    assert storm["peak"] == pytest.approx(max(steps["series"]["inflow"]["values"]), abs=0.1)
    assert api.get(f"{SITE}/skill").json()["scores"]["headline"]["pi_avg"] > 0.3

    issued = [f["issued_at"] for f in all_pages(api, f"{SITE}/forecasts", limit=4)]
    assert issued == [iso(time) for time in range(harness.now, STORM - 1, -600)]


def test_a_storm_without_rain_data_does_not_claim_that_none_fell(make_harness, sqlite_url):
    blind = edited(record(), "rain", STORM - DAY, math.inf, lambda values: math.nan)
    with make_harness(sqlite_url, STORM + 6 * HOUR, blind).serving() as api:
        latest, *earlier = api.get(f"{SITE}/storms").json()["items"]
    assert latest["rain_mm"] is None
    assert sum(storm["rain_mm"] or 0 for storm in earlier) > 20


def test_paging_readings_misses_and_repeats_nothing(stormy):
    _, api = stormy
    span = {"from": iso(STORM), "to": "2024-05-31T17:00:00+02:00"}
    items = all_pages(api, f"{SITE}/readings", limit=7, **span)
    expected = [
        (iso(time), name)
        for name, series in record().readings.items()
        for time in series.times[(series.times >= STORM) & (series.times <= STORM + HOUR)]
    ]
    assert [(item["time"], item["series"]) for item in items] == sorted(expected)


def test_an_acknowledgement_is_kept_and_audited(stormy):
    harness, api = stormy
    (alert,) = api.get(f"{SITE}/alerts?kind=ats&active=true").json()["items"]
    operator = {"Authorization": f"Bearer {harness.token('operator')}"}

    reply = api.post(
        f"/alerts/{alert['id']}/ack", json={"note": "started"}, headers=operator
    ).json()

    assert (reply["state"], reply["acknowledged_by"], reply["active"]) == (
        "acknowledged",
        "operator",
        True,
    )
    entry = api.get("/admin/audit").json()["items"][0]
    assert (entry["action"], entry["actor"], entry["details"]["note"]) == (
        "acknowledge",
        "operator",
        "started",
    )
    assert api.get(f"{SITE}/status").json()["headline"] == "ATS is advised"
    assert api.post(f"/alerts/{alert['id']}/ack").status_code == 200
    assert api.post("/alerts/999/ack").status_code == 404


def test_train_fail_activate_and_roll_back(stormy):
    harness, api = stormy
    train = f"/admin{SITE}/train"

    def in_use():
        return api.post(f"/admin{SITE}/cycle").json()["model"]["family"]

    assert "choose one of" in api.post(train, json={"model": "prophet"}).json()["detail"]
    too_short = finished(api, api.post(train, json={"until": iso(START + DAY // 2)}))
    assert (too_short["state"], too_short["message"][:15]) == ("failed", "too little data")

    worse = finished(api, api.post(train, json={"model": "persistence"}))
    assert (worse["state"], worse["result"]["activated"]) == ("succeeded", False)
    new, old = api.get(f"/admin{SITE}/models").json()["items"]
    assert (new["version"], new["active"], old["active"], in_use()) == (2, False, True, "arimax")

    for model in (new, old):
        api.post(f"/admin/models/{model['id']}/activate").raise_for_status()
        harness.context.clock.time += 1
        assert in_use() == model["family"]


def test_an_upload_reports_and_a_dry_run_or_failure_stores_nothing(empty):
    _, api = empty
    table = "Time;Inflow [m3/h]\n13.04.2024 10:00;1,5\n13.04.2024 10:02;Bad\n13.04.2024 10:04;2,5\n"

    def upload(content, **params):
        return api.post(f"/admin{SITE}/import", content=content, params=params)

    assert upload(table, dry_run=True).json()["stored"] == 3
    assert "of another kind" in upload(table.replace("m3/h", "m")).json()["detail"]
    assert "has no effect" in upload(table, good_codes="1").json()["detail"]
    assert upload("a,b\n104/2024,7", time_format="%j/%Y", series="inflow", dry_run=True).is_success
    assert api.get(f"{SITE}/readings").json()["items"] == []
    assert upload(gzip.compress(table.encode())).json()["stored"] == 3
    assert upload(table).json()["already_known"] == 3
    assert [r["value"] for r in api.get(f"{SITE}/readings").json()["items"]] == [1.5, None, 2.5]


def test_rain_forecasts_are_pushed_or_imported_with_their_issue_time(empty):
    harness, api = empty
    steps = [{"time": harness.now + 900 * k, "value": 3} for k in (1, 2)]
    body = {"issued_at": harness.now, "steps": steps}
    assert api.post(f"{SITE}/rain-forecasts", json=body).json()["stored"] == 1
    assert api.post(f"{SITE}/rain-forecasts", json=body).json()["already_known"] == 1
    table = "issued_at,lead_min,rain\n2024-04-20T10:00Z,10,0.5\n2024-04-20T10:00Z,20,0.7\n"
    api.post(f"/admin{SITE}/import?rain_forecast=true", content=table).raise_for_status()

    assert api.get(f"{SITE}/steps").json()["rain_forecast"][:4] == [2, 2, 2, None]
    assert api.get(f"{SITE}/steps?to=2024-04-20T10:00Z").json()["rain_forecast"][:3] == [
        0.5,
        0.7,
        None,
    ]
