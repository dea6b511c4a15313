import pytest
from playwright.sync_api import expect

from db import models
from forecasting.site import DAY, HOUR
from tests.app.web.browser import PHONE, scrolls_sideways
from tests.app.web.plant import fact, region
from tests.forecasting.trained import training
from tests.plants import STORM
from tests.service import PLANT, free_port

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("browser")]


def version_row(page, number):
    return page.get_by_role("row").filter(has=page.get_by_label(f"Compare version {number}"))


def confirm(within, action):
    within.get_by_role("button", name=action, exact=True).click()
    within.get_by_role("button", name="Confirm").click()


def test_retrain_compare_activate_and_roll_back(serve):
    plant = serve(family="arimax", history=30 * DAY)
    page = plant.visit_as("engineer", "engineer")

    def next_forecasts_version():
        plant.run(plant.now + 120)
        return plant.forecasts()[-1].model_version

    page.get_by_label("Family").select_option("persistence")
    page.get_by_role("button", name="Retrain").click()
    expect(region(page, "Retrain")).to_contain_text("Version 2 was stored but not activated")
    page.get_by_label("Compare version 2").check()
    expect(region(page, "Comparison").get_by_role("columnheader")).to_have_text(
        ["Measure", "Version 2 (persistence)", "Version 1 (arimax)"]
    )
    skill = training("arimax").scores["pi_avg"]
    skills = region(page, "Comparison").get_by_role("row", name="Skill").get_by_role("cell")
    expect(skills.last).to_have_text(f"{skill:.2f}")

    confirm(version_row(page, 2), "Activate")
    expect(version_row(page, 2)).to_contain_text("Active")
    assert next_forecasts_version() == 2
    confirm(version_row(page, 1), "Roll back")
    expect(version_row(page, 1)).to_contain_text("Active")
    assert next_forecasts_version() == 1


def test_a_failed_training_says_why(serve):
    page = serve().visit_as("engineer", "engineer")
    page.get_by_label("Family").select_option("persistence")
    page.get_by_label("Data until").fill("2024-05-31")
    page.get_by_role("button", name="Retrain").click()
    job = page.get_by_role("table", name="Latest trainings")
    expect(job).to_contain_text("Failed")
    expect(job).to_contain_text("training needs 7 days")


def test_any_description_is_shown_with_charts_for_weights_and_the_trade_off(serve):
    description = {
        "summary": "A blend",
        "dry_flow_m3h": 2200.0,
        "raise_probability": 0.4,
        "unused": [],
        "members": {"greybox": {"reservoirs": 3}},
        "weights": [
            {"member": member, "weather": weather, "lead_min": lead, "weight": weight}
            for weather in ("dry", "wet")
            for lead in (10, 60, 180)
            for member, weight in (("trees", lead / 200), ("greybox", 1 - lead / 200))
        ],
        "ats_tradeoff": [
            {"raise_probability": k / 10, "missed": k, "false_alarms": 9 - k} for k in range(1, 9)
        ],
    }
    plant = serve()
    with plant.context.database.write() as connection:
        stored = {"created_at": plant.now, "cause": "test", "scores": {}, "decision": {}}
        document = training("persistence").fitted.to_json()
        models.add(connection, "demo", document, description=description, **stored)
    page = plant.visit_as("engineer", "engineer")
    page.get_by_label("Compare version 1").check()
    version = region(page, "Version 1 (persistence)")
    expect(fact(version, "Dry flow (m³/h)")).to_have_text("2,200")
    for chart in ("weights, dry weather", "weights, wet weather", "Misses against false alarms"):
        expect(version.get_by_role("img", name=chart).locator("canvas")).to_be_visible()
    version.get_by_text("ATS trade-off").click()
    expect(version.get_by_role("table").get_by_role("row")).to_have_count(9)
    expect(fact(version, "Reservoirs")).to_have_text("3")


def test_a_file_is_checked_and_then_imported(serve):
    plant = serve()
    page = plant.visit_as("engineer", "engineer/upload", expected_errors=["422"])

    def choose(text):
        file = {"name": "april.csv", "mimeType": "text/csv", "buffer": text.encode()}
        page.get_by_label("File").set_input_files(file)

    def stored():
        april = {"series": "inflow", "from": "2024-04-01", "to": "2024-04-02"}
        return [
            r["value"] for r in plant.api.get("/sites/demo/readings", params=april).json()["items"]
        ]

    choose("nothing of use")
    page.get_by_role("button", name="Import").click()
    expect(region(page, "Upload history").get_by_role("alert")).to_contain_text(
        "april.csv", ignore_case=True
    )

    lines = [f"2024-04-01T10:{minute:02}:00Z,{2000 + minute}" for minute in range(40)]
    choose("\n".join(["time,inflow", *lines[:20], "2024-04-31T10:00:00Z,1", *lines[20:]]))
    page.get_by_role("button", name="Check only").click()
    expect(fact(region(page, "Checked: nothing was stored"), "New readings")).to_have_text("40")
    assert stored() == []
    page.get_by_role("button", name="Import").click()
    expect(fact(region(page, "Imported"), "Rejected")).to_have_text("1")
    expect(page.get_by_role("table", name="Rejected lines").get_by_role("cell").first).to_have_text(
        "22"
    )
    assert stored() == list(range(2000, 2040))


def test_a_test_alert_shows_what_became_of_it(serve, monkeypatch):
    monkeypatch.setenv("HOOK_SECRET", "whsec_" + "c2VjcmV0" * 4)
    with_nobody_listening = f"""
        [notify.hook]
        kind = "webhook"
        url = "http://127.0.0.1:{free_port()}/"
        secret.env = "HOOK_SECRET"
    """
    plant = serve(settings=PLANT + with_nobody_listening)
    page = plant.visit_as("engineer", "engineer/notifications")
    page.get_by_role("button", name="Send a test alert").click()
    expect(page.get_by_text("A test alert is queued for hook.")).to_be_visible()
    expect(page.get_by_role("table")).to_contain_text("Connect")


def test_a_token_is_made_and_revoked(serve):
    plant = serve()
    page = plant.visit_as("engineer", "engineer/tokens")
    page.get_by_label("Name").fill("Wall screen")
    page.get_by_role("button", name="Make a token").click()
    as_wall = {"Authorization": f"Bearer {page.locator('.secret').inner_text()}"}
    assert plant.api.get("/me", headers=as_wall).json()["role"] == "reader"
    row = page.get_by_role("row").filter(has_text="Wall screen")
    confirm(row, "Revoke")
    expect(row).to_contain_text("Revoked")
    assert plant.api.get("/me", headers=as_wall).status_code == 401


def test_live_skill_is_the_services_and_every_view_fits_a_phone(serve):
    plant = serve(family="persistence")
    plant.run(STORM + 4 * HOUR, every=600)
    page = plant.visit_as("engineer", "engineer/skill", viewport=PHONE)
    scores = plant.api.get("/sites/demo/skill").json()["scores"]
    expect(fact(page, "Error, wet (m³/h)")).to_have_text(f"{scores['headline']['qs_wet']:,.0f}")
    expect(region(page, "Verdict")).to_contain_text("there was 1 storm")
    expect(page.locator("canvas")).to_have_count(3)

    for link, shown in [
        ("Live skill", "Skill by lead"),
        ("Models", "Version 1 (persistence)"),
        ("Upload", "Upload history"),
        ("Notifications", "Nothing has been sent"),
        ("Audit log", "Create token"),
        ("Tokens", "Make a token"),
        ("History", "Issued"),
        ("Alerts", "Raised"),
        ("Now", "The forecast as a table"),
        ("All sites", "Forecast made"),
    ]:
        page.get_by_role("link", name=link, exact=True).click()
        expect(page.get_by_role("main")).to_contain_text(shown)
        assert not scrolls_sideways(page), link
