import gzip
import re
import shutil
import ssl
import subprocess
import sys

import httpx
import pytest

from db import reports
from forecasting.site import HOUR
from tests.plants import START, STORM
from tests.service import PLANT, LiveService, environment, wait_for, write_settings

ROLES = ("reader", "ingest", "operator", "engineer")
READERS, ENGINEERS = {"reader", "operator", "engineer"}, {"engineer"}
OPEN = {"/healthz", "/readyz"}


def who_may(method, path):
    """The design's table, stated apart from the code under test."""
    if "/admin/" in path:
        return ENGINEERS
    if path.endswith("/me"):
        return set(ROLES)
    if method == "get":
        return READERS
    is_a_push = path.endswith(("/readings", "/rain-forecasts"))
    return {"ingest", "engineer"} if is_a_push else {"operator", "engineer"}


def bearer(token):
    return {"Authorization": f"Bearer {token}"} if token else {}


def operations(harness):
    paths = httpx.get(f"{harness.url}/openapi.json", timeout=120).json()["paths"]
    return [(method, path) for path, methods in paths.items() for method in methods]


def call(api, harness, method, path, token):
    """Only what is found by its id gets a body it accepts, so that nothing is trained or stored."""
    body = {"ack": {}, "exclude": {}, "shelve": {"minutes": 1}}.get(path.rsplit("/", 1)[1], [])
    url = harness.url + re.sub(r"{\w+_id}", "1", path).replace("{site}", "demo")
    request = httpx.Request(
        method, url, headers=bearer(token), json=body if method == "post" else None
    )
    return api.send(request).status_code


def test_every_route_admits_exactly_its_roles_and_sites(make_harness, sqlite_url):
    settings = PLANT + PLANT.replace("demo", "other") + "[limits]\nfailed_sign_ins_per_minute = 999"
    harness = make_harness(sqlite_url, STORM + 2 * HOUR, settings=settings, family="persistence")
    harness.service.cycle("demo", harness.now)
    harness.token()  # the one that the walk revokes
    tokens, elsewhere = (
        {role: harness.token(role) for role in ROLES},
        harness.token(sites=["other"]),
    )
    with harness.serving() as api:
        api.post("/admin/sites/demo/train", json={"until": "2000-01-01"}).raise_for_status()
        with harness.context.database.write() as connection:
            reports.add(connection, "demo", 1, "<p>")
        repair = {"series": "basin", "minutes": 5, "reason": "Repair"}
        api.post("/sites/demo/out-of-service", json=repair).raise_for_status()
        guarded = [(m, p) for m, p in operations(harness) if p not in OPEN]
        assert len(guarded) > 25
        for method, path in guarded:
            statuses = {
                role: call(api, harness, method, path, token) for role, token in tokens.items()
            }
            admitted = {role for role, status in statuses.items() if status != 403}
            assert admitted == who_may(method, path), path
            assert set(statuses.values()) <= {200, 202, 403, 409, 422}, (path, statuses)
            assert call(api, harness, method, path, None) == 401, path
            assert call(api, harness, method, path, "ifc_wrong") == 401, path
            if path.rsplit("/", 1)[1] not in ("me", "sites", "audit", "outbox"):
                assert call(api, harness, method, path, elsewhere) == 403, path

        for listing in ("/sites", "/admin/audit", "/admin/outbox"):
            items = api.get(listing, headers=bearer(elsewhere)).json()["items"]
            assert {item["site"] for item in items} <= {"other"}
        audited = {entry["action"] for entry in api.get("/admin/audit").json()["items"]}
        assert audited >= {"train", "activate", "cycle", "create_token", "revoke_token"}


def test_tokens_are_hashed_listed_and_revoked(make_harness, database_url):
    harness = make_harness(database_url, START)
    with harness.serving() as api:
        made = api.post("/admin/tokens", json={"role": "reader", "name": "PLC"}).json()
        plc = bearer(made["token"])
        assert api.get("/sites/demo/scada", headers=plc).status_code == 200
        with harness.context.database.read() as connection:
            stored = connection.exec_driver_sql("SELECT * FROM tokens, audit").all()
        assert made["token"] not in str(stored) + api.get("/admin/tokens").text

        api.post(f"/admin/tokens/{made['id']}/revoke").raise_for_status()
        assert api.get("/sites/demo/scada", headers=plc).status_code == 401
        assert api.get("/admin/tokens").json()["items"][0]["revoked_at"]


def test_each_limit_gives_a_clear_refusal(make_harness, sqlite_url):
    limits = """[limits]
    body_bytes = 2000
    readings_per_request = 2
    upload_bytes = 5000
    decompressed_bytes = 20000
    file_rows = 50
    query_span = "2d"
    failed_sign_ins_per_minute = 3
    """
    harness = make_harness(sqlite_url, START, settings=PLANT + limits)
    reading, row = {"series": "rain", "time": START, "value": 0}, b"2024-01-01T00:00Z,1\n"
    push, upload, header = "/sites/demo/readings", "/admin/sites/demo/import", b"time,rain\n"
    with harness.serving() as api:
        for reply, status, named in [
            (api.post(push, content=b" " * 2001), 413, "2,000 bytes"),
            (api.post(push, content=iter([b" " * 1500] * 2)), 413, "2,000 bytes"),
            (api.post(push, json={"readings": [reading] * 3}), 413, "2 readings"),
            (api.post(upload, content=row * 300), 413, "5,000 bytes"),
            (api.post(upload, content=header + row * 60), 413, "50"),
            (api.post(upload, content=gzip.compress(header + b" " * 10**6)), 413, "20"),
            (api.get(f"{push}?from=2024-01-01&to=2024-01-04"), 422, "2 days"),
        ]:
            assert (reply.status_code, named in reply.json()["detail"]) == (status, True), (
                reply.text
            )

        guesses = [api.get("/me", headers=bearer(f"guess{n}")).status_code for n in range(5)]
        assert guesses == [401, 401, 401, 429, 429]
        assert api.get("/sites/demo/scada").status_code == 200


@pytest.mark.parametrize(("proxies", "second_client"), [('["127.0.0.1"]', 401), ("[]", 429)])
def test_forwarded_addresses_count_only_from_a_trusted_proxy(
    make_harness, sqlite_url, proxies, second_client
):
    extra = f"[server]\ntrusted_proxies = {proxies}\n[limits]\nfailed_sign_ins_per_minute = 1"
    with make_harness(sqlite_url, START, settings=PLANT + extra).serving() as api:
        statuses = [
            api.get("/me", headers=bearer("guess") | {"X-Forwarded-For": address}).status_code
            for address in ("127.0.0.2", "127.0.0.2", "127.0.0.3")
        ]
    assert statuses == [401, 429, second_client]


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_tls_is_served_directly_and_no_secret_reaches_the_log_or_a_reply(tmp_path):
    request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(
        ["openssl", *request.split(), *names], cwd=tmp_path, check=True, capture_output=True
    )
    secrets = {
        "HOOK": "http://127.0.0.1:9/path-secret?key=query-secret",
        "KEY": "whsec_" + "c2lnbmluZy1zZWNyZXQh" * 2,
        "MAIL": "mailto://user:mail-secret@127.0.0.1:9?from=a@plant.example",
    }
    settings = """
    [server]
    tls_certificate = "cert.pem"
    tls_key = "key.pem"
    [log]
    level = "debug"
    [notify]
    hook = { kind = "webhook", url.env = "HOOK", secret.env = "KEY" }
    mail = { kind = "apprise", url.env = "MAIL" }
    """
    service = LiveService(write_settings(tmp_path, PLANT + settings), env=secrets)
    service.url = service.url.replace("http", "https")
    service.api = httpx.Client(
        base_url=f"{service.url}/api/v1",
        headers=bearer(service.token),
        verify=ssl.create_default_context(cafile=tmp_path / "cert.pem"),
        timeout=120,
    )
    with service:
        service.post("/admin/sites/demo/test-alert")
        wait_for(lambda: all(m["last_error"] for m in service.get("/admin/outbox")["items"]))
        seen = (
            service.api.get("/admin/outbox").text
            + service.api.get(f"/sites/{service.token}/status").text
        )

    assert "attempt 1 failed" in service.log
    assert not re.search(f"-secret|c2lnbmlu|{service.token}", seen + service.log)


@pytest.mark.slow
def test_schemathesis_finds_no_server_error(make_harness, database_url, tmp_path):
    harness = make_harness(database_url, STORM + 2 * HOUR, family="persistence")
    harness.run(harness.now)
    (tmp_path / "schemathesis.toml").write_text('[parameters]\n"path.site" = "demo"\n')
    with harness.serving() as api:
        arguments = (
            f"run {harness.url}/openapi.json --checks not_a_server_error --phases coverage,fuzzing "
            "--max-examples 12 --seed 1 --generation-database none --request-timeout 120 "
            "--suppress-health-check all --exclude-path-regex revoke --no-color"
        ).split()
        header = ["--header", f"Authorization: {api.headers['Authorization']}"]
        command = [sys.executable, "-c", "from schemathesis.cli import schemathesis as s; s()"]
        done = subprocess.run(
            [*command, *arguments, *header],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            env=environment(),
        )
    assert done.returncode == 0, done.stdout[-5000:] + done.stderr[-2000:]
    assert re.search(r"\d{3,} generated", done.stdout), done.stdout
