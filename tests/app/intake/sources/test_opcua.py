import socket

import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from forecasting.observations.flags import Quality
from tests.app.intake.sources.plant import NOW
from tests.app.intake.sources.servers import make_certificate

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("opcua")]
FLOW = {"inflow": "ns=2;s=Flow"}


def test_values_keep_their_status_and_source_time(plant, server):
    site = plant(kind="opcua", url=server.url, nodes={"upstream": "nsu=urn:plant;s=Flow"})
    for minute, status in {
        -6: "Good",
        -4: "UncertainSensorNotAccurate",
        -2: "BadSensorFailure",
    }.items():
        server.set("Flow", 10.0, NOW + 60 * minute, status)
        assert (site.poll(), site.poll()) == (None, None)
    assert site.values("upstream") == {-6: 36, -4: 36, -2: None}
    assert site.rows("upstream").quality.tolist() == [Quality.GOOD, Quality.UNCERTAIN, Quality.BAD]


def test_history_fills_an_outage_across_pages(plant, server):
    server.set("Flow", 1.0, NOW)
    site = plant(kind="opcua", url=server.url, nodes=FLOW)
    site.poll()
    site.restart()
    site.clock.time += 3 * 3600
    missed = {minute: 100.0 + minute for minute in range(2, 180, 2)}
    server.log("Flow", {NOW + 60 * minute: value for minute, value in missed.items()}, per_page=25)
    assert site.poll() is None
    assert site.values("inflow") == {0: 1} | missed


def test_history_and_current_value_do_not_correct_each_other_for_ever(plant, server):
    server.set("Flow", 1.2345, NOW - 60)
    server.log("Flow", {NOW - 60: 1.23})
    site = plant(kind="opcua", url=server.url, nodes=FLOW)
    for _ in range(3):
        site.poll()
    assert site.rows("inflow").values.tolist() == [1.2345, 1.23]


def test_a_steady_value_is_restated_but_rain_is_never_counted_twice(plant, server):
    series = {
        "basin": {"role": "level", "unit": "m", "sampling": "on_change"},
        "gauge": {"role": "rain", "unit": "mm", "sampling": "on_change"},
    }
    nodes = FLOW | {"basin": "ns=2;s=Level", "gauge": "ns=2;s=Rain"}
    for name in ("Flow", "Level", "Rain"):
        server.set(name, 0.2, NOW - 7200)
    site = plant(kind="opcua", url=server.url, nodes=nodes, site={"series": series})
    site.poll()
    assert site.values("basin") == {-120: 0.2, 0: 0.2}
    assert site.values("gauge") == site.values("inflow") == {-120: 0.2}


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ("ns=2;s=Flwo", "cannot be read: BadNodeIdUnknown"),
        ("ns=2;s=Name", "holds a str, not a number"),
        ("nsu=urn:other;s=Flow", "no namespace urn:other"),
        ("Flow", "is not a node id"),
    ],
)
def test_a_wrong_node_is_named_and_blocks_no_other(plant, server, node, message):
    server.set("Flow", 5.0, NOW)
    site = plant(kind="opcua", url=server.url, nodes={"upstream": node} | FLOW)
    assert message in site.poll()
    assert site.values("inflow") == {0: 5}
    assert message in plant(kind="opcua", url=server.url, nodes={"upstream": node}).failure()


def test_a_server_that_restarts_is_found_again(plant, opc_server):
    site = plant(kind="opcua", url=opc_server.url, nodes=FLOW)
    assert opc_server.url in site.failure()
    for minute in (-2, 0):
        opc_server.stop()
        opc_server.start().set("Flow", 7.0, NOW + 60 * minute)
        site.poll()
    assert site.values("inflow") == {-2: 7, 0: 7}


def test_a_server_that_never_answers_times_out(plant):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"opc.tcp://127.0.0.1:{mute.getsockname()[1]}"
        assert "1 s" in plant(kind="opcua", url=url, nodes=FLOW, timeout="1s").failure()


def test_login_and_certificates(plant, opc_server, tmp_path, monkeypatch):
    theirs = make_certificate(tmp_path, "server", Encoding.DER)
    certificate, key = make_certificate(tmp_path, "client")
    opc_server.start(theirs, login=("reader", "right-word")).set("Flow", 9.0, NOW)
    plain = {"kind": "opcua", "url": opc_server.url, "nodes": FLOW, "timeout": "5s"}
    secure = plain | {
        "username": "reader",
        "password": {"env": "WORD"},
        "security": "Basic256Sha256",
        "certificate": str(certificate),
        "private_key": str(key),
        "server_certificate": str(theirs[0]),
    }
    monkeypatch.setenv("WORD", "wrong-word")
    assert "BadUserAccessDenied" in plant(**secure).failure()
    monkeypatch.setenv("WORD", "right-word")
    assert "No matching endpoints" in plant(**plain).failure()
    assert "cannot use the certificates" in plant(**secure | {"private_key": "absent"}).failure()
    expecting_another = plant(**secure | {"server_certificate": str(certificate)})
    assert opc_server.url in expecting_another.failure()
    assert expecting_another.values("inflow") == {}
    site = plant(**secure)
    site.poll()
    assert site.values("inflow") == {0: 9}
