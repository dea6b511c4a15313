"""An OPC UA device whose clock is wrong."""

import threading
import time

import pytest

from app.documents.alerts import alert_document
from app.intake.recorder import Recorder
from app.intake.sources.runner import Poller
from forecasting.observations.record import InputRecord
from forecasting.site import HOUR, MINUTE
from tests.app.intake.sources.plant import NOW
from tests.service import inflowcast, write_settings

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("opcua")]
FLOW = {"inflow": "ns=2;s=Flow"}


def settings(server, more=""):
    return f"""
        [sites.demo]
        timezone = "Europe/Copenhagen"
        ats.threshold = 5000
        series.inflow = {{ role = "inflow", unit = "m3/h" }}
        [sites.demo.sources.plc]
        kind = "opcua"
        url = "{server.url}"
        nodes.inflow = "ns=2;s=Flow"
        {more}
    """


@pytest.mark.parametrize(("minutes", "way"), [(-20, "slow"), (-60, "slow"), (60, "fast")])
def test_check_names_the_servers_clock(plant, server, minutes, way):
    server.shift_clock(minutes * MINUTE)
    server.set("Flow", 7000.0, NOW + minutes * MINUTE)
    offset = f"the server's clock is {abs(minutes)} minutes {way}"

    is_fine, said = plant(kind="opcua", url=server.url, nodes=FLOW).check()
    assert (is_fine, offset in said, "stamp_on_arrival" in said) == (False, True, True)
    mended = plant(kind="opcua", url=server.url, nodes=FLOW, stamp_on_arrival=True)
    assert mended.check() == (True, f"1 reading(s); {offset}, but readings are stamped on arrival")
    assert mended.values("inflow")[0] == 7000


def test_check_names_a_slow_device_behind_a_punctual_server(server, tmp_path):
    done = threading.Event()

    def measure():
        while not done.wait(0.2):
            server.set("Flow", 7000 + time.time() % 10, time.time() - 20 * MINUTE)

    server.set("Flow", 7000.0, time.time() - 20 * MINUTE)
    device = threading.Thread(target=measure)
    device.start()
    try:
        check = inflowcast("check", config=write_settings(tmp_path, settings(server)), check=False)
    finally:
        done.set()
        device.join()
    assert check.returncode == 1
    assert "WRONG  sites.demo.sources.plc: the clock that stamps inflow is 20 min" in check.stdout


@pytest.mark.parametrize(("flow", "minutes", "fine"), [(7e3, 60, False), (7e3, 20, True)])
def test_check_doubts_an_old_stamp_that_stays(plant, server, monkeypatch, flow, minutes, fine):
    monkeypatch.setattr(Recorder, "sleep", lambda *_: None)
    server.set("Flow", flow, NOW - minutes * MINUTE)
    site = plant(kind="opcua", url=server.url, nodes=FLOW)
    is_fine, said = site.check()
    assert is_fine == fine
    assert f"{minutes} minutes ago" in said
    assert "the clock that stamps it is slow" in said

    server.set("Flow", 0.0, NOW - minutes * MINUTE)
    assert site.check() == (True, "1 reading(s)")


@pytest.mark.parametrize("on_arrival", [False, True])
@pytest.mark.parametrize("server_too", [False, True])
def test_high_flow_alerts_whatever_the_clock(
    make_harness, sqlite_url, server, on_arrival, server_too
):
    text = settings(server, f"stamp_on_arrival = {str(on_arrival).lower()}")
    harness = make_harness(sqlite_url, NOW, InputRecord({}), text)
    server.shift_clock(-HOUR * server_too)
    poller = Poller(Recorder(harness.context, "demo", "plc"))
    for now in range(NOW, NOW + 44 * MINUTE, 2 * MINUTE):
        harness.context.clock.time = now
        server.set("Flow", 7000.0 + now % 97, now - HOUR)
        assert poller.attempt() is None
        harness.run(now)
    poller.close()

    assert harness.scada()["ats_active"] == 1
    (ats,) = harness.alerts("ats")
    assert ats.raised_at <= NOW + 32 * MINUTE
    faults = [alert_document(alert, harness.now) for alert in harness.alerts("sensor")]
    if on_arrival:
        assert (faults, harness.scada()["valid"]) == ([], 1)
    else:
        (fault,) = faults
        assert "The clock that stamps inflow seems 60 minutes slow" in fault.message
        assert "minutes slow" in poller.recorder.take_warnings()
