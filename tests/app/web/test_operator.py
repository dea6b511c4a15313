import re
from datetime import datetime
from typing import get_args
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from playwright.sync_api import expect

from app.documents.wording import chance_text
from forecasting.observations.health import FeedState
from forecasting.observations.record import InputRecord
from forecasting.site import DAY, HOUR
from tests.app.live.sewers import none, spoilt
from tests.app.web.browser import PHONE, scrolls_sideways
from tests.app.web.plant import fact, region
from tests.plants import STORM, edited, record
from tests.service import PLANT

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]

MID_STORM = STORM + 2 * HOUR


def site_clock(time):
    return datetime.fromtimestamp(time, ZoneInfo("Europe/Copenhagen")).strftime("%H:%M")


def headline(page):
    return region(page, "Advice").get_by_role("heading")


def test_a_storm_raises_an_alert_that_is_acknowledged_and_later_released(serve):
    plant = serve(family="arimax")
    page = plant.visit_as("operator")
    expect(headline(page)).to_have_text("No ATS needed")
    expect(region(page, "Alerts")).to_contain_text("No active alerts")
    expect(page.locator("time b")).to_have_text(site_clock(plant.now))

    plant.run_until_alert()
    status = plant.api.get("/sites/demo/status").json()
    expect(headline(page)).to_have_text("Start ATS now")
    expect(region(page, "Advice")).to_contain_text(status["detail"], ignore_case=True)
    expect(page).to_have_title(re.compile("^Start ATS now"))
    expect(fact(page, "Chance ATS is needed now")).to_have_text(
        chance_text(status["ats"]["probability"])
    )
    expect(region(page, "Inflow").locator("canvas")).to_be_visible()

    alert = region(page, "Alerts").get_by_role("listitem").first
    note = alert.get_by_label("Note")
    note.press_sequentially("Tanks 1 and")
    plant.run(plant.now + 120)
    expect(page.locator("time b")).to_have_text(site_clock(plant.now))
    expect(note).to_be_focused()
    page.keyboard.type(" 2 switched\n")
    expect(headline(page)).to_have_text("ATS is advised")
    expect(alert).to_contain_text("by operator at")
    expect(alert.get_by_role("paragraph")).to_have_text("ATS is advised.")
    expect(region(page, "At the plant")).to_contain_text("Not reported")
    assert plant.alerts("ats")[0].note == "Tanks 1 and 2 switched"

    while plant.alerts("ats")[0].released_at is None:
        assert plant.now < STORM + 12 * HOUR
        plant.run(plant.now + 600, every=600)
    ended = site_clock(plant.alerts("ats")[0].released_at)
    expect(region(page, "Advice")).to_contain_text(f"The ATS alert ended at {ended}")


def test_an_operator_declines_starts_and_stops_ats_on_a_phone(serve):
    plant = serve(MID_STORM)
    page = plant.visit_as("operator", viewport=PHONE)
    panel = region(page, "At the plant")
    panel.get_by_role("button", name="Not starting…").click()
    panel.get_by_label("Why ATS is not started").fill("The meter is being calibrated")
    panel.get_by_role("button", name="Record").click()
    expect(headline(page)).to_have_text("ATS is advised, but was declined")
    expect(panel).to_contain_text("says operator: “The meter is being calibrated”")
    assert not scrolls_sideways(page)

    panel.get_by_role("button", name="We started ATS").dblclick()
    expect(headline(page)).to_have_text("Keep ATS running")
    panel.get_by_role("button", name="We stopped ATS").click()
    expect(headline(page)).to_have_text("Start ATS now")
    page.get_by_role("link", name="Alerts", exact=True).click()
    reports = page.get_by_role("table", name="ATS reports").get_by_role("row")
    expect(reports).to_contain_text(["Time", "Stopped", "Started", "Declined"])
    assert reports.count() == 4

    reader = region(plant.visit_as("reader"), "At the plant")
    expect(reader).to_contain_text("ATS is off")
    expect(reader.get_by_role("button")).to_have_count(0)


def test_the_page_shows_the_services_words_all_through_a_storm(serve):
    plant = serve(STORM, family="arimax")
    page, overview, shown = plant.visit_as("reader"), plant.visit_as("reader"), set()
    overview.get_by_role("link", name="All sites").click()
    while plant.now < STORM + 12 * HOUR:
        plant.run(plant.now + 600, every=600)
        status = plant.api.get("/sites/demo/status").json()
        if status["ats"]["reason"] in shown:
            continue
        shown.add(status["ats"]["reason"])
        for words in (status["headline"], status["detail"], *status["notes"]):
            expect(region(page, "Advice")).to_contain_text(words, ignore_case=True)
            expect(overview.get_by_role("main")).to_contain_text(words, ignore_case=True)
        for figure in filter(None, status["figures"].values()):
            expect(fact(page, figure["name"])).to_contain_text(figure["value"] or "\N{EN DASH}")
        expect(region(page, "Alerts")).not_to_contain_text("scalated")
    assert {"forecast", "high_flow", "easing", "clear"} <= shown


def test_advice_in_doubt_and_advice_that_has_expired_say_so(serve):
    pegged = edited(record(), "inflow", STORM - 4 * HOUR, STORM, lambda v: np.full_like(v, 7000))
    plant = serve(source=pegged, family="persistence")
    page = plant.visit_as("reader")
    expect(headline(page)).to_have_text("Start ATS now")
    expect(region(page, "Advice")).to_contain_text("Inflow in doubt")
    expect(fact(page, "Last reading")).to_have_text("7,000 m³/h")

    plant.context.clock.time += 2 * DAY
    expect(region(page, "Advice")).to_contain_text("Out of date")
    expect(region(page, "Advice")).to_contain_text("the ATS alert has expired")
    expect(page.get_by_role("main")).not_to_contain_text("Start ATS")


def test_a_held_alert_looks_held_and_says_until_when(serve):
    lost = spoilt(record(), "inflow", MID_STORM, keep=none)
    plant = serve(MID_STORM, source=lost)
    plant.run(MID_STORM + 2 * HOUR, every=600)
    page = plant.visit_as("reader", expected_errors=["net::ERR_"])
    advice = region(page, "Advice")
    until = datetime.fromisoformat(plant.api.get("/sites/demo/status").json()["ats"]["held_until"])
    expect(headline(page)).to_have_text("ATS is still advised")
    expect(advice).to_contain_text(re.compile(f"holds until .* {site_clock(until.timestamp())}"))
    expect(advice).to_contain_text("Inflow in doubt")
    expect(advice).to_have_css("border-top-style", "dashed")
    expect(fact(page, "Chance ATS is needed now")).to_have_text("\N{EN DASH}")

    plant.stop_server()
    expect(region(page, "Alerts").get_by_role("paragraph").first).to_have_text("Advice unknown.")


def test_every_state_of_a_feed_has_its_words(serve):
    script = "async () => Object.keys((await import('./static/views/operator.js')).FEED_STATES)"
    assert set(serve().visit().evaluate(script)) == set(get_args(FeedState))


def test_a_half_typed_note_survives_a_colleagues_acknowledgement(serve):
    plant = serve(MID_STORM)
    page = plant.visit_as("operator")
    alert = region(page, "Alerts").get_by_role("listitem").first
    alert.get_by_label("Note").press_sequentially("Called the duty")
    plant.api.post(f"/alerts/{plant.alerts('ats')[0].id}/ack").raise_for_status()
    expect(alert).to_contain_text("by engineer at")
    page.keyboard.type(" manager\n")
    expect(alert.get_by_label("Note")).to_have_count(0)
    newest = plant.api.get("/admin/audit").json()["items"][0]
    assert newest["details"]["note"] == "Called the duty manager"


def test_an_alert_is_shelved_for_a_limited_time_on_a_phone(serve):
    plant = serve(MID_STORM, settings=PLANT + '[alerts]\nlongest_shelving = "1h"')
    page = plant.visit_as("operator", viewport=PHONE)
    expect(headline(page)).to_be_in_viewport()
    alert = region(page, "Alerts").get_by_role("listitem").first
    alert.get_by_role("button", name="Shelve…").click()
    expect(alert.get_by_role("option")).to_have_text(["for 30 min", "for 60 min"])
    alert.get_by_role("button", name="Silence reminders").click()
    expect(alert).to_contain_text(f"shelved until {site_clock(plant.now + 1800)}")
    assert not scrolls_sideways(page)
    alert.get_by_role("button", name="Unshelve").click()
    expect(alert).to_contain_text("Not acknowledged")


def test_a_lost_connection_withdraws_the_advice_until_the_service_is_back(serve):
    plant = serve(family="persistence")
    page = plant.visit_as("reader", expected_errors=["net::ERR_"])
    expect(headline(page)).to_have_text("No ATS needed")
    expect(region(page, "Inflow").locator("canvas")).to_be_visible()

    plant.stop_server()
    expect(page.get_by_role("alert")).to_contain_text("No connection")
    expect(page.get_by_role("alert")).to_contain_text(f"since {site_clock(plant.now)}")
    expect(headline(page)).to_have_text("Advice unknown")
    expect(page).to_have_title(re.compile("^No connection"))
    expect(page.get_by_text("Not updating")).to_be_visible()
    expect(fact(page, "Flow now")).not_to_contain_text("m³/h")
    expect(region(page, "Data feeds")).not_to_contain_text("Good")

    plant.start_server()
    expect(headline(page)).to_have_text("No ATS needed")
    expect(page.get_by_text("No connection")).to_have_count(0)


def test_a_service_that_stops_answering_counts_as_lost(serve):
    page = serve().visit_as("reader")
    expect(headline(page)).to_have_text("No ATS needed")
    held = []
    page.route("**/api/**", lambda route: held.append(route))
    expect(headline(page)).to_have_text("Advice unknown")
    assert held


def test_a_forecast_that_has_grown_old_is_not_shown(serve):
    plant = serve(family="persistence")
    page = plant.visit_as("reader")
    expect(page.get_by_text("The forecast as a table")).to_be_visible()
    plant.player.feed(plant.now + 1800)  # readings arrive, but no cycle runs
    expect(headline(page)).to_have_text("No valid forecast")
    expect(region(page, "Inflow")).to_contain_text("No valid forecast")
    expect(page.get_by_text("The forecast as a table")).to_have_count(0)
    expect(region(page, "Data feeds").get_by_role("listitem").last).to_contain_text(
        re.compile("Not valid.*30 min ago")
    )


def test_a_stuck_meter_is_named_and_shaded(serve):
    stuck = edited(record(), "inflow", STORM - 8 * HOUR, STORM, lambda v: np.full_like(v, 2000))
    page = serve(source=stuck, family="persistence").visit_as("reader")
    expect(region(page, "Data feeds").get_by_role("listitem").first).to_contain_text("Stuck")
    expect(region(page, "Alerts")).to_contain_text("The sensor inflow is stuck")
    expect(region(page, "Inflow")).to_contain_text("Bad or missing data")


def test_flow_is_in_the_sites_unit_and_late_rain_is_no_fault(serve):
    settings = PLANT.replace('"inflow", unit = "m3/h"', '"inflow", unit = "l/s"')
    plant = serve(settings=settings, family="persistence")
    page = plant.visit_as("reader")
    forecast = plant.api.get("/sites/demo/forecasts/latest").json()
    expect(fact(page, "Flow now")).to_have_text(f"{forecast['flow'] / 3.6:,.0f} l/s")
    expect(fact(page, "Reaches 1,389 l/s")).to_have_text("Unlikely")
    page.get_by_text("The forecast as a table").click()
    cells = page.get_by_role("table", name="Forecast").get_by_role("cell")
    expect(cells.nth(0)).to_have_text(site_clock(plant.now + 600))
    expect(cells.nth(1)).to_have_text(f"{forecast['steps'][0]['quantiles']['q50'] / 3.6:,.0f}")
    expect(region(page, "Inflow")).not_to_contain_text("Bad or missing data")


def test_chances_are_rounded_as_in_the_services_sentences(serve):
    chances = [k / 1000 for k in range(1001)]
    script = "async (all) => all.map((await import('./static/format.js')).chance)"
    assert serve().visit().evaluate(script, chances) == [chance_text(c) for c in chances]


def test_the_overview_leads_with_the_urgent_site_and_other_views_call_to_it(serve):
    calm = PLANT.replace("sites.demo", "sites.calm").replace("5000", "50000")
    page = serve(MID_STORM, settings=calm + PLANT).visit_as("reader")
    cards = page.get_by_role("main").get_by_role("link")
    expect(cards).to_contain_text(["Start ATS now", "No ATS needed"])
    cards.last.click()
    expect(headline(page)).to_have_text("No ATS needed")
    page.get_by_role("link", name="demo: Start ATS now").click()
    expect(headline(page)).to_have_text("Start ATS now")


def test_history_steps_through_a_storms_forecasts(serve):
    plant = serve(family="persistence", history=14 * DAY)
    plant.run(STORM + 5 * HOUR, every=600)
    page = plant.visit_as("reader", "history")
    raised = plant.alerts("ats")[0].raised_at
    expect(page.get_by_text(f"Issued {site_clock(raised)}")).to_be_visible()
    expect(page.get_by_role("main")).to_contain_text("ATS alert active")

    page.get_by_role("button", name="Earlier").click()
    expect(page.get_by_text(f"Issued {site_clock(raised - 600)}")).to_be_visible()
    expect(page.get_by_role("main")).to_contain_text("no ATS alert")
    steps = plant.api.get("/sites/demo/steps").json()
    measured = steps["series"]["inflow"]["values"][(raised + 1200 - plant.now) // 600 - 1]
    cells = page.get_by_role("table").get_by_role("cell")
    expect(cells.nth(0)).to_have_text(site_clock(raised + 1200))
    expect(cells.nth(2)).to_have_text(f"{measured:,.0f}")

    region(page, "Storms").get_by_role("link").last.click()
    expect(page.get_by_text("No forecasts are stored for this storm")).to_be_visible()


def test_a_new_site_without_any_reading_explains_itself(serve):
    page = serve(source=InputRecord({})).visit_as("engineer")
    expect(headline(page)).to_have_text("No valid forecast")
    expect(region(page, "Data feeds")).to_contain_text("No reading yet")
    expect(region(page, "Inflow").locator("canvas")).to_be_visible()
    for link, shown in [
        ("History", "Flow has not stayed above 5,000 m³/h"),
        ("Engineer", "No model is trained"),
        ("Live skill", "Verdict"),
        ("All sites", "No valid forecast"),
    ]:
        page.get_by_role("link", name=link, exact=True).click()
        expect(page.get_by_role("main")).to_contain_text(shown)
