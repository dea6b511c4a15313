"""The ways in which an OPC UA server may answer for its history."""

import asyncio

import pytest
from asyncua import ua

from app.intake.sources import opcua_session
from forecasting.site import DAY, HOUR
from tests.app.intake.sources.plant import NOW

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("opcua")]
LOGGED = {minute: 5000.0 + minute for minute in range(-1170, 0, 3)}


@pytest.fixture
def site(plant, server):
    server.set("Flow", 1.0, NOW)
    server.log("Flow", {NOW + 60 * minute: value for minute, value in LOGGED.items()}, per_page=50)
    return lambda **more: plant(
        kind="opcua", url=server.url, nodes={"inflow": "ns=2;s=Flow"}, **more
    )


def result(status, **fields):
    return ua.HistoryReadResult(ua.StatusCode(getattr(ua.StatusCodes, status)), **fields)


@pytest.mark.parametrize(
    ("empty", "warning"),
    [
        (result("BadNoData"), None),
        (result("GoodNoData"), None),
        (result("GoodNoData", HistoryData=ua.HistoryData(DataValues=None)), None),
        (result("Good", ContinuationPoint=b""), None),
        (result("BadDataLost"), "inflow: a stretch of its history is missing: BadDataLost"),
    ],
)
def test_an_empty_stretch_does_not_hide_the_rest(site, server, empty, warning):
    async def answer(details, node, usual):
        return empty if details.EndTime.timestamp() <= NOW - DAY else await usual()

    server.answer_history(answer)
    plant = site()
    assert plant.poll() == warning
    assert plant.values("inflow") == LOGGED | {0: 1}


def test_one_continuation_point_may_serve_for_all_pages_and_some_may_be_empty(site, server):
    state = {"calls": 0}

    async def answer(details, node, usual):
        state["calls"] += 1
        if node.ContinuationPoint and state["calls"] % 3 == 0:
            return result("Good", ContinuationPoint=b"same")
        node.ContinuationPoint = node.ContinuationPoint and state["point"]
        page = await usual()
        state["point"] = page.ContinuationPoint
        page.ContinuationPoint = page.ContinuationPoint and b"same"
        return page

    server.answer_history(answer)
    plant = site()
    assert plant.poll() is None
    assert plant.values("inflow") == LOGGED | {0: 1}


def test_an_answer_cut_short_without_a_continuation_point_is_followed_up(site, monkeypatch):
    monkeypatch.setattr(opcua_session, "_PAGE", 40)
    plant = site()
    assert plant.poll() is None
    assert plant.values("inflow") == LOGGED | {0: 1}


def test_endless_pages_end_and_leave_the_bookmark(site, server):
    async def answer(details, node, usual):
        return result("Good", ContinuationPoint=b"again")

    server.answer_history(answer)
    plant = site()
    assert "no progress" in plant.failure()
    assert (plant.values("inflow"), plant.health()) == ({0: 1}, None)


def test_slow_pages_each_have_the_timeout_and_the_present_is_read_between_them(site, server):
    async def answer(details, node, usual):
        await asyncio.sleep(0.3)
        await server.nodes["Flow"].write_value(
            ua.DataValue(ua.Variant(2.0), SourceTimestamp=now_as_date)
        )
        return await usual()

    now_as_date = server.call(server.nodes["Flow"].read_data_value()).SourceTimestamp
    server.answer_history(answer)
    plant = site(timeout="2s", every="1s")
    assert plant.poll() is None
    assert plant.values("inflow") == LOGGED | {0: 2}


def test_a_history_that_keeps_breaking_off_is_read_page_by_page(site, server):
    async def answer(details, node, usual):
        return result("BadContinuationPointInvalid") if node.ContinuationPoint else await usual()

    server.answer_history(answer)
    plant = site()
    warnings = [plant.poll() for _ in range(9)]
    assert "BadContinuationPointInvalid" in warnings[0]
    assert (warnings[-1], plant.values("inflow")) == (None, LOGGED | {0: 1})


@pytest.mark.parametrize("status", ["BadUserAccessDenied", "BadHistoryOperationUnsupported"])
def test_history_that_is_refused_leaves_current_values_and_a_note(site, server, status):
    async def answer(details, node, usual):
        return result(status)

    server.answer_history(answer)
    plant = site()
    note = f"inflow: current values only, as history gives {status}"
    assert plant.check() == (True, f"1 reading(s); {note}")
    assert (plant.poll(), plant.values("inflow")) == (None, {0: 1})


def test_the_history_of_a_slow_clock_is_sought_where_it_lies(site, server):
    server.shift_clock(-HOUR)
    plant = site()
    plant.poll()
    plant.clock.time += 2 * HOUR
    plant.poll()
    server.log("Flow", {NOW + HOUR: 9.0})
    plant.poll()
    assert plant.values("inflow")[60] == 9
