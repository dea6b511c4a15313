"""The network of basins, in Chromium."""

import pytest
from playwright.sync_api import expect

from forecasting.site import DAY, HOUR, MINUTE
from tests.app.web.browser import PHONE, scrolls_sideways
from tests.app.web.plant import region
from tests.app.web.test_explanations import serious
from tests.basins import SETTINGS, simulated, training
from tests.plants import STORM, edited

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]


def test_the_diagram_shows_each_basin_and_says_when_a_level_is_lost(serve):
    now = STORM + 40 * MINUTE
    source = edited(simulated()[0], "east_level", now, now + DAY, lambda values: float("nan"))
    plant = serve(now, source=source, settings=SETTINGS, family=training())
    page = plant.visit_as("reader", "network", viewport=PHONE)
    advice, panel = plant.api.get("/sites/demo/network").json(), region(page, "Outflow advice")

    expect(panel).to_contain_text("least expected cost")
    for basin in advice["basins"]:
        expect(panel.locator("g", has_text=basin["name"])).to_contain_text(
            f"{basin['filling']:.0%} full"
        )
        expect(panel.get_by_role("img")).to_contain_text(f"{basin['outflow']:,.0f}")
    risks = [each["overflow_probability"] for each in (*advice["basins"], advice["plant"])]
    expect(panel.locator(".at-risk")).to_have_count(sum(risk >= 0.25 for risk in risks))
    assert max(risks) >= 0.25
    assert not scrolls_sideways(page)
    assert serious(page) == []

    plant.run(now + HOUR, every=600)
    expect(panel).to_contain_text("Equal filling is advised, as there is no fresh level of east.")
    expect(panel.locator(".unknown")).to_contain_text("Level unknown")


def test_a_site_without_a_network_has_no_such_view(serve):
    views = serve().visit_as("reader").get_by_role("navigation", name="Views")

    expect(views.get_by_role("link", name="Alerts")).to_be_visible()
    expect(views.get_by_role("link", name="Network")).to_have_count(0)
