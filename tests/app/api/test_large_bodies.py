"""A large wrong body is refused in memory of the order of its size, on every route."""

import gzip
import json

import pytest

from app.api.application import create_app
from tests.harness import Harness
from tests.memory import MIB, memory_below
from tests.plants import START

pytestmark = pytest.mark.slow

PUSH, JSON = "/sites/demo/readings", {"content-type": "application/json"}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    harness = Harness(f"sqlite:///{tmp_path_factory.mktemp('bodies')}/test.db", START)
    with harness.serving() as api:
        api.post(PUSH, json={})  # what is built on first use does not count
        yield harness, api
    harness.context.database.close()


def listing(key, item, count):
    return b'{"%s":[%s]}' % (key.encode(), b",".join([item] * count))


def keys(count):
    return b"{%s}" % b",".join(b'"key%d":0' % n for n in range(count))


def refusal(api, path, body, most):
    with memory_below(most):
        reply = api.post(path, content=body, headers=JSON)
    assert len(reply.content) < 20_000
    return reply.status_code, reply.json()["detail"]


WRONG = b'{"tag":"inflow","ts":1717243,"v":1}'
TOO_MANY = (413, "room for 200,000 readings")


@pytest.mark.parametrize(
    ("make", "expected", "times"),
    [
        (lambda: listing("readings", WRONG, 880_000), TOO_MANY, 4),
        (lambda: listing("readings", b"{}", 5_000_000), TOO_MANY, 4),
        (lambda: listing("readings", b"[]", 5_000_000), TOO_MANY, 4),
        (lambda: listing("readings", b"0", 5_000_000), TOO_MANY, 4),
        (lambda: listing("readings", b"{}", 2_000_000).decode().encode("utf-16"), TOO_MANY, 4),
        (lambda: b"[" * 10_000_000, TOO_MANY, 4),
        (lambda: keys(1_500_000), TOO_MANY, 4),
        (lambda: listing("readings", WRONG, 200_000), (422, "readings.0.series: Field req"), 12),
        (lambda: listing("readings", keys(200_000), 1), (422, "200,000 keys"), 16),
        (lambda: b"[" * 900_000, (422, "nested too deeply"), 6),
        (lambda: b'{"readings":[],"%s":0}' % (b"k" * 10**7), (422, "Extra inputs"), 8),
    ],
)
def test_a_wrong_push(served, make, expected, times):
    body = make()
    status, detail = refusal(served[1], PUSH, body, times * len(body))
    assert (status, expected[1] in detail) == (expected[0], True), detail


def test_every_other_route_takes_only_a_small_body(served):
    harness, api = served
    paths = [
        path.removeprefix("/api/v1").format(site="demo", alert_id=1, period_id=1)
        for path, methods in create_app(harness.service).openapi()["paths"].items()
        if "application/json" in methods.get("post", {}).get("requestBody", {}).get("content", {})
        and "x-bulk" not in methods["post"]
    ]
    assert len(paths) >= 5
    lists = [listing(key, b"{}", 9000) for key in ("steps", "sites", "options", "note")]
    for path in paths:
        for body, status, cause in [
            (listing("steps", WRONG, 200_000), 413, "2,097,152 bytes"),
            (listing("steps", b"{}", 500_000), 413, "20,000 JSON values"),
            (b'{"options":%s}' % keys(15_000), 422, "15,000 keys"),
            (b'{"options":' * 5000, 422, "nested too deeply"),
            (b'{"note":%s}' % (b"9" * 5000), 422, "not valid JSON"),
            (b'{"note":"\xff"}', 422, "not UTF-8"),
            *((body, 422, "body.") for body in lists),
        ]:
            found, detail = refusal(api, path, body, 16 * MIB)
            assert (found, cause in detail) == (status, True), (path, detail)


def test_the_largest_valid_bodies_are_taken(served):
    _, api = served
    readings = [
        {"series": "inflow", "time": START - 10**6 - n, "value": 1.5, "quality": "good"}
        for n in range(200_000)
    ]
    assert api.post(PUSH, json={"readings": readings}).json()["stored"] == 200_000

    steps = [{"time": START + 60 * n, "value": 0.1} for n in range(1, 5001)]
    forecast = json.dumps({"issued_at": START, "steps": steps}, indent=8)
    assert api.post("/sites/demo/rain-forecasts", content=forecast, headers=JSON).is_success


def test_an_upload_of_one_enormous_row(served):
    body = gzip.compress(b"time,inflow\n2024-01-01 00:00,1" + b"," * 20_000_000)
    status, detail = refusal(served[1], "/admin/sites/demo/import", body, 16 * MIB)
    assert status == 413
    assert detail == "upload: line 2 is longer than the limit of 1,000,000 characters"
