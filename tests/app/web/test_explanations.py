"""What the page explains, and the engineer's questions, in Chromium."""

import csv
import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from app.common.clock import iso, parse_time
from db import radar_pictures
from forecasting.simulation.radar import simulated_pictures
from forecasting.site import DAY, HOUR
from tests.app.live.sewers import none, spoilt
from tests.app.web.browser import DESKTOP, PHONE, scrolls_sideways
from tests.app.web.plant import fact, region
from tests.plants import STORM, record
from tests.service import PLANT, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

_SPIES = """
window.heard = [];
window.Notification = class {
  static permission = "granted";
  static requestPermission() {}
  constructor(title, { body }) { heard.push(body); }
};
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (at) { heard.push("tone"); start.call(this, at); };
"""


def with_radar(plant):
    with plant.context.database.write() as connection:
        radar_pictures.store(
            connection, "demo", simulated_pictures(record().series("rain"), plant.now)
        )
    return plant


def serious(page):
    found = Axe().run(page).response["violations"]
    return [
        (each["id"], [node["html"][:120] for node in each["nodes"]])
        for each in found
        if each["impact"] in ("serious", "critical")
    ]


def test_a_storm_is_explained_and_each_figure_is_on_the_chart(serve):
    plant = with_radar(serve(STORM + 50 * 60, history=30 * DAY, family="arimax"))
    page, status = plant.visit_as("reader"), plant.api.get("/sites/demo/status").json()

    expect(region(page, "Advice")).to_contain_text(status["why"], ignore_case=True)
    expect(region(page, "Upstream")).to_contain_text(re.compile(r"upstream [\d,]+ m³/h at 16:50"))
    expect(region(page, "Upstream").locator("canvas")).to_have_count(2)
    expect(fact(page, "Storm ends")).to_have_text(status["figures"]["end"]["value"])
    chart = region(page, "Inflow").get_by_role("img")
    for figure in status["figures"].values():
        shown = re.compile(re.escape(figure["value"]), re.IGNORECASE)
        expect(chart).to_have_attribute("aria-label", shown)

    radar = region(page, "Radar")
    expect(radar).to_contain_text("Nowcast for")
    radar.get_by_label("Frame").fill("6")
    expect(radar).to_contain_text("Radar at 16:50")
    painted = "c => c.getContext('2d').getImageData(240, 100, 1, 1).data[3]"
    wait_for(lambda: radar.locator("canvas").evaluate(painted) == 255)

    expect(region(page, "Similar storms")).to_contain_text("the threshold")
    region(page, "Similar storms").get_by_role("link").first.click()
    expect(region(page, "Browse").locator("canvas")).to_have_count(4)


def test_a_long_horizon_gets_an_outlook_of_its_own(serve):
    page = serve(settings=PLANT.replace("[sites.demo]", '[sites.demo]\nhorizon = "24h"')).visit_as(
        "reader"
    )
    expect(region(page, "The next 24 hours").locator("canvas")).to_be_visible()


def test_only_a_new_alert_sounds_and_only_if_that_is_wanted(serve):
    plant = serve(family="arimax")
    page = plant.visit_as("operator")
    page.evaluate(f"() => {{ {_SPIES} }}")
    page.get_by_role("button", name="Sound off").click()
    expect(page.get_by_role("button", name="Sound on")).to_be_visible()
    page.evaluate("() => { heard.length = 0; }")

    plant.run_until_alert()
    heard = wait_for(lambda: page.evaluate("() => heard"))
    plant.run(plant.now + 120)
    expect(region(page, "Data feeds")).to_contain_text("just now")
    assert heard[0].startswith("Start ATS now")
    assert page.evaluate("() => heard") == [heard[0], *["tone"] * 4]


def test_ended_alerts_come_last_and_a_sensor_is_taken_out_from_here(serve):
    now = STORM - 6 * HOUR
    plant = serve(now, source=spoilt(record(), "upstream", now - 2 * HOUR, now + 600, keep=none))
    plant.run(now + 2 * HOUR, every=600)
    page = plant.visit_as("operator")
    ended, feeds = region(page, "Ended alerts"), region(page, "Data feeds")
    expect(ended).to_contain_text("Sensor fault")
    assert ended.bounding_box()["y"] > feeds.bounding_box()["y"]

    feeds.get_by_role("button", name="Out of service…").click()
    feeds.get_by_role("combobox", name="Sensor").select_option("rain")
    feeds.get_by_label("Reason").fill("Cleaning")
    feeds.get_by_role("button", name="Take out of service").click()
    expect(feeds.get_by_role("listitem").filter(has_text="rain")).to_contain_text("Out of service")


def downloaded(page, label):
    with page.expect_download() as download:
        page.get_by_role("button", name=label).click()
    return list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))


def test_an_engineer_browses_drags_to_exclude_and_downloads(serve):
    plant = serve(history=30 * DAY)
    page = plant.visit_as("engineer", "browse")
    expect(page.get_by_label("From, site time")).to_have_value("2024-05-31")
    forecasts = downloaded(page, "Forecasts as CSV")
    assert [row["lead_min"] for row in forecasts] == [str(10 * k) for k in range(1, 19)]

    page.get_by_label("From, site time").fill("2024-05-10")
    midnight, inflow = parse_time("2024-05-10T00:00+02:00"), record().series("inflow")
    expect(page).to_have_url(re.compile("2024-05-10/1$"))
    expect(page.get_by_role("img", name="Measured and forecast flow over 24 hours")).to_be_visible()
    readings = [row for row in downloaded(page, "Readings as CSV") if row["series"] == "inflow"]
    that_day = inflow.where((inflow.times >= midnight) & (inflow.times <= midnight + DAY))
    assert [float(row["value"]) for row in readings] == that_day.values.tolist()

    box = page.get_by_role("img", name="The curve of upstream").locator(".u-over").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 10)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 10, steps=4)
    page.mouse.up()
    form = region(page, "Exclude a past period")
    form.get_by_label("Reason").fill("Ragged")
    form.get_by_role("button", name="Exclude").click()
    expect(form).to_be_hidden()
    (period,) = plant.api.get("/sites/demo/periods").json()["items"]
    assert period["series"] == "upstream"
    ends = [parse_time(period[end]) - midnight for end in ("since", "until")]
    assert ends == pytest.approx([6 * HOUR, 12 * HOUR], abs=600)


def test_what_if_20_mm_fall(serve):
    page = serve(STORM - 3 * HOUR, family="arimax").visit_as("engineer", "engineer/what-if")
    page.get_by_role("button", name="Forecast").click()
    expect(fact(page, "Chance above it, at most")).to_have_text("over 95%")
    assert serious(page) == []
    page.get_by_label("Rain, mm").fill("0")
    page.get_by_role("button", name="Forecast").click()
    expect(fact(page, "Reaches 5,000 m³/h")).to_have_text("Not expected")


def test_a_hindcast_is_started_and_its_report_opened(serve):
    plant = serve(STORM + DAY, history=12 * DAY)
    page = plant.visit_as("engineer", "engineer/hindcast")
    page.get_by_label("From").fill(iso(STORM)[:10])
    page.get_by_label("Up to").fill(iso(STORM + DAY)[:10])
    page.get_by_label("Family").select_option("persistence")
    page.get_by_role("button", name="Start hindcast").click()
    with page.context.expect_page() as opened:
        page.get_by_role("button", name="Open report").click()
    report = opened.value

    expect(report.get_by_role("heading", level=2).first).to_have_text("Verdict")
    expect(report.get_by_role("table", name="Every storm").get_by_role("row")).to_have_count(2)
    expect(report.locator("table").first).to_have_css("border-collapse", "collapse")
    assert serious(report) == []


@pytest.mark.parametrize(("scheme", "viewport"), [("light", DESKTOP), ("dark", PHONE)])
def test_axe_finds_nothing_serious_in_any_view(serve, scheme, viewport):
    plant = with_radar(serve(STORM, history=12 * DAY, family="arimax"))
    plant.run(STORM + 2 * HOUR, every=600)
    page = plant.visit_as("engineer", viewport=viewport)
    page.emulate_media(color_scheme=scheme)
    tabs = ("models", "skill", "hindcast", "data", "upload", "notifications", "audit", "tokens")
    views = ("now", "alerts", "history", "browse", "maintenance", *(f"engineer/{t}" for t in tabs))
    for address in (*(f"sites/demo/{view}" for view in views), "sites"):
        page.goto(f"{plant.url}#/{address}")
        expect(page.locator(f"nav a[aria-current][href$='{address}']").last).to_be_visible()
        expect(page.get_by_text("Loading…")).to_have_count(0)
        assert (address, serious(page), scrolls_sideways(page)) == (address, [], False)


def test_only_a_reading_between_gaps_is_drawn_as_a_dot(serve):
    dotted = """async () => {
      const { readingsLine } = await import("./static/charts/plot.js");
      const flow = [5, null, 6, undefined, 7, null, 8, undefined, null];
      const { points } = readingsLine({ colour: () => "black", line: 1 });
      return points.filter({ data: [[...flow.keys()], flow] }, 1);
    }"""

    assert serve().visit_as("reader").evaluate(dotted) == [0, 6]
