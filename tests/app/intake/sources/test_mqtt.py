"""Readings in and messages out, against Mosquitto."""

import gc
import json
import os
import signal
import socket
import threading
import time

import psutil
import pytest
from paho.mqtt.client import MQTTv311

from app.intake.recorder import Recorder
from app.intake.sources.runner import Poller
from app.network import broker
from app.network.errors import RemoteError
from app.notify.mqtt import MqttSender
from app.settings.service import MqttChannel
from tests.app.intake.sources.plant import NOW
from tests.app.intake.sources.servers import make_certificate
from tests.service import wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def listener(plant, mosquitto):
    mosquitto.start()

    def subscribed(**settings):
        site = plant(kind="mqtt", every="1s", **mosquitto.address, **settings)
        site.poll()
        return site

    return subscribed


def poll_until(site, series, count):
    """The last poll's warnings."""
    return wait_for(lambda: (w := [site.poll()]) and len(site.values(series)) >= count and w)[0]


@pytest.fixture
def sender(mosquitto):
    opened = []

    def open_sender(**more):
        opened.append(MqttSender(MqttChannel(**{"kind": "mqtt"} | mosquitto.address | more)))
        return opened[-1]

    yield open_sender
    for each in opened:
        each.close()


def test_messages_of_each_shape_are_stored_and_bad_ones_reported(listener, mosquitto):
    site = listener(topics={"upstream": "sewer/+/flow"}, topic="plant/#")
    mosquitto.publish("sewer/7/flow", b"\xff not JSON", "12.5", {"time": NOW, "value": 10})
    mosquitto.publish("plant/a", {"readings": [{"series": "inflow", "time": NOW - 60, "value": 1}]})
    mosquitto.publish("plant/b", {"time": NOW, "inflow": 2})
    warnings = poll_until(site, "inflow", 2)
    assert (site.values("inflow"), site.values("upstream")) == ({-1: 1, 0: 2}, {0: 36})
    assert "stamp_on_arrival" in warnings
    assert site.poll() == warnings


def test_bare_numbers_are_stamped_on_arrival_unless_they_were_retained(listener, mosquitto):
    mosquitto.publish("flow", "111", retain=True)
    site = listener(topics={"inflow": "flow"}, stamp_on_arrival=True)
    assert site.values("inflow") == {}
    mosquitto.publish("flow", "222.5")
    assert poll_until(site, "inflow", 1) is None
    assert site.values("inflow") == {0: 222.5}


def test_what_was_not_stored_before_a_restart_comes_again(listener, mosquitto):
    site = listener(topic="plant")
    mosquitto.publish("plant", {"time": NOW, "inflow": 0})  # received, but never polled
    site.restart()
    mosquitto.publish("plant", *({"time": NOW - 60 * i, "inflow": i} for i in range(1, 100)))
    poll_until(site, "inflow", 100)
    assert site.values("inflow") == {-i: i for i in range(100)}


def test_a_message_outlasts_a_broken_database(listener, mosquitto):
    def rename(old, new):
        with site.context.database.write() as connection:
            connection.exec_driver_sql(f"ALTER TABLE {old} RENAME TO {new}")

    site = listener(topic="plant")
    rename("readings", "lost")
    mosquitto.publish("plant", {"time": NOW, "inflow": 3})
    assert "no such table" in site.failure()
    rename("lost", "readings")
    site.poll()
    assert site.values("inflow") == {0: 3}


def test_two_instances_do_not_throw_each_other_out(listener, mosquitto):
    first, second = listener(topic="plant"), listener(topic="plant")
    mosquitto.publish("plant", {"time": NOW, "inflow": 3})
    assert (first.poll(), second.poll()) == (None, None)
    assert (first.feed.recorder.readings, second.feed.recorder.readings) == (1, 1)
    assert first.rows("inflow").values.tolist() == [3]


def test_a_source_subscribes_again_after_the_broker_restarts(listener, mosquitto):
    site = listener(topic="plant")
    mosquitto.stop()
    assert "the broker 127.0.0.1" in site.failure()
    mosquitto.start().publish("plant", {"time": NOW, "inflow": 4}, retain=True)
    assert "the broker had forgotten this client" in poll_until(site, "inflow", 1)
    assert site.values("inflow") == {0: 4}


@pytest.mark.parametrize(
    ("queue", "qos", "gap"),
    [
        (1000, 1, None),
        (84, 1, "a gap of 3.2 hours between 2024-06-01T14:48:00Z and 2024-06-01T18:00:00Z"),
        (1000, 0, "a gap of 6 hours between 2024-06-01T12:00:00Z and 2024-06-01T18:00:00Z"),
    ],
)
def test_what_the_broker_did_not_keep_is_reported(plant, mosquitto, queue, qos, gap):
    def send(minutes):
        mosquitto.publish("plant", *({"time": NOW + 60 * m, "inflow": m} for m in minutes), qos=qos)

    mosquitto.start("allow_anonymous true", f"max_queued_messages {queue}")
    site = plant(kind="mqtt", every="1s", topic="plant", **mosquitto.address)
    site.poll()
    send(range(-10, 1, 2))
    assert poll_until(site, "inflow", 6) is None
    site.restart()
    send(range(2, 360, 2))
    site.clock.time += 6 * 3600
    assert site.poll() is None
    send([360])
    warning = poll_until(site, "inflow", 7 + qos * min(queue, 179))
    assert gap in warning if gap else warning is None


def test_check_notes_a_sender_at_qos_0(plant, mosquitto):
    mosquitto.start().publish("plant", {"time": NOW, "inflow": 1}, retain=True, qos=0)
    is_fine, said = plant(kind="mqtt", every="1s", topic="plant", **mosquitto.address).check()
    assert (is_fine, "plant is sent at QoS 0" in said) == (True, True)


def test_shared_topics_are_read_and_check_takes_nothing_from_the_group(listener, mosquitto):
    site = listener(topic="$share/works/plant/#", topics={"upstream": "$share/works/sewer/+"})
    trial = Poller(Recorder(site.context, "plant", "feed", trial=True))
    assert trial.attempt() is None  # it stays subscribed, and stores no more
    mosquitto.publish("plant/a", *({"time": NOW - 60 * i, "inflow": i} for i in range(6)))
    mosquitto.publish("sewer/7", {"time": NOW, "value": 10})
    assert poll_until(site, "upstream", 1) is None
    trial.close()
    assert (site.values("inflow"), site.values("upstream")) == ({-i: i for i in range(6)}, {0: 36})


def test_each_event_counts_once_however_it_is_delivered(listener, mosquitto):
    tips = {"series": {"gauge": {"role": "rain", "unit": "mm", "form": "events", "scale": 0.2}}}
    site = listener(topics={"gauge": "tips"}, stamp_on_arrival=True, site=tips)
    timed = {"time": NOW - 600, "value": 1}
    mosquitto.publish("tips", timed, timed, "1", "1", "1")
    poll_until(site, "gauge", 4)
    mosquitto.publish("tips", timed, "1")
    poll_until(site, "gauge", 5)
    assert site.rows("gauge").values.tolist() == [0.2] * 5


@pytest.mark.parametrize("limit", ["retain_available false", "max_qos 0"])
def test_a_broker_with_less_to_offer_still_gets_forecasts(sender, mosquitto, limit):
    live = mosquitto.start("allow_anonymous true", limit).listen("#")
    sender().send("msg_1", "forecast", "north", {"steps": [1]})
    assert json.loads(live.get(timeout=30).payload) == {"steps": [1]}


def test_so_does_one_that_cannot_say_so_in_mqtt_3_1_1(sender, mosquitto, monkeypatch):
    monkeypatch.setattr(broker, "connect", in_3_1_1)
    live = mosquitto.start("allow_anonymous true", "retain_available false").listen("#")
    channel = sender()
    for _ in range(2):
        with pytest.raises(RemoteError, match="lost the connection"):
            channel.send("msg_1", "forecast", "north", {})
    channel.send("msg_1", "forecast", "north", {"steps": [1]})
    assert json.loads(live.get(timeout=30).payload) == {"steps": [1]}


def in_3_1_1(settings, client_id, timeout):
    return broker.Connection(settings, client_id, MQTTv311, time.monotonic() + timeout, 0, None)


def test_forecasts_are_retained_and_alerts_are_not(sender, mosquitto):
    live, channel = mosquitto.start().listen("works/#"), sender(topic_prefix="works")
    channel.send("msg_1", "alert.raised", "north", {"title": "ATS på"})
    channel.send("msg_2", "forecast", "north", {"steps": [1]})
    heard = [live.get(timeout=30) for _ in range(2)]
    assert [(message.topic, json.loads(message.payload), message.qos) for message in heard] == [
        ("works/north/alerts", {"title": "ATS på"}, 1),
        ("works/north/forecast", {"steps": [1]}, 1),
    ]
    late = mosquitto.listen("works/#")
    mosquitto.publish("works/end", "end")
    assert [late.get(timeout=30).topic for _ in range(2)] == ["works/north/forecast", "works/end"]


def test_sending_fails_while_the_broker_is_down_or_frozen_and_then_recovers(sender, mosquitto):
    channel = sender(timeout="2s")
    with pytest.raises(RemoteError, match="cannot reach the broker"):
        channel.send("msg_1", "test", "north", {"n": 1})
    live = mosquitto.start().listen("#")
    channel.send("msg_2", "test", "north", {"n": 2})
    assert json.loads(live.get(timeout=30).payload) == {"n": 2}
    os.kill(mosquitto.process.pid, signal.SIGSTOP)
    with pytest.raises(RemoteError, match="did not acknowledge"):
        channel.send("msg_3", "test", "north", {"n": 3})
    mosquitto.stop()
    live = mosquitto.start().listen("#")
    channel.send("msg_4", "test", "north", {"n": 4})
    assert json.loads(live.get(timeout=30).payload) == {"n": 4}


def test_connections_leave_no_sockets_behind(sender, mosquitto):
    mosquitto.start()
    channel, process = sender(), psutil.Process()
    gc.disable()
    try:
        before = process.num_fds()
        for _ in range(10):
            channel.send("msg_1", "test", "north", {})
            channel.close()
        wait_for(lambda: process.num_fds() <= before)
    finally:
        gc.enable()


def test_tls_login_and_access_rules_are_obeyed(sender, mosquitto, tmp_path, monkeypatch):
    certificate, key = make_certificate(tmp_path, "broker")
    rules = tmp_path / "rules"
    rules.write_text("user plant\ntopic write inflowcast/north/#\n")
    login = mosquitto.login("plant", "right-word")
    mosquitto.start(login, f"acl_file {rules}", f"certfile {certificate}", f"keyfile {key}")
    secure = {"username": "plant", "password": {"env": "WORD"}, "ca_certificate": certificate}
    monkeypatch.setenv("WORD", "right-word")
    sender(**secure).send("msg_1", "test", "north", {})
    for word, settings, message in [
        ("right-word", secure, "refused the message on inflowcast/south/alerts: Not authorized"),
        ("wrong-word", secure, "refused the connection"),
        ("right-word", {"tls": True}, "CERTIFICATE_VERIFY_FAILED"),
        ("right-word", {}, "check port and tls"),
    ]:
        monkeypatch.setenv("WORD", word)
        with pytest.raises(RemoteError, match=message):
            sender(**settings).send("msg_2", "test", "south", {})


def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(sender):
    versions = []

    def old_broker(listening):
        for code in (1, 0):  # unacceptable protocol version, then accepted
            with listening.accept()[0] as client:
                versions.append(client.recv(1000)[8])
                client.sendall(bytes([0x20, 2, 0, code]))
                if client.recv(1000) and not code:
                    client.sendall(bytes([0x40, 2, 0, 1]))
                    client.recv(1000)

    with socket.create_server(("127.0.0.1", 0)) as listening:
        threading.Thread(target=old_broker, args=[listening], daemon=True).start()
        sender(port=listening.getsockname()[1]).send("msg_1", "test", "north", {})
    assert versions == [5, 4]
