"""Outflow advice through the real cycle, database and server."""

import pytest

from app.jobs.queue import TrainRequest, submit
from app.jobs.train import run_job
from db import jobs
from forecasting.control import dora
from forecasting.observations.record import InputRecord
from forecasting.site import DAY, HOUR, MINUTE
from tests.basins import SETTINGS, simulated, training
from tests.harness import Harness
from tests.plants import STORM, edited

IN_STORM = STORM + 40 * MINUTE


def plant_at(url, now=IN_STORM, source=None, days=1, **how):
    series = (source or simulated()[0]).readings
    recent = {name: each.where(each.times > now - days * DAY) for name, each in series.items()}
    return Harness(url, now, InputRecord(recent), SETTINGS, **how)


def asked(plant, api, route="network"):
    plant.run(plant.now)
    return api.get(f"/sites/demo/{route}").raise_for_status().json()


def test_a_trained_site_serves_one_advice_as_a_document_and_as_flat_numbers(database_url):
    plant = plant_at(database_url, days=12)
    with plant.context.database.write() as connection:
        request, until = TrainRequest(model="persistence"), STORM - HOUR
        job = submit(connection, plant.context, "demo", request, until, jobs.BY_COMMAND, "running")
    run_job(plant.context, job)
    with plant.serving() as api:
        advice, numbers = asked(plant, api), asked(plant, api, "network/scada")
        heading = api.get("/sites/demo/network/scada?format=csv").text.splitlines()[0]
        plant.player.feed(plant.now + 10 * MINUTE)
        stopped = api.get("/sites/demo/network/scada").json()

    assert (advice["valid"], advice["fallback"], numbers["valid"]) == (True, 0, 1)
    assert [basin["name"] for basin in advice["basins"]] == ["harbour", "north", "east"]
    assert heading.split(",") == list(numbers) == list(stopped)
    for basin in advice["basins"]:
        for key in ("outflow", "filling", "overflow_probability"):
            assert numbers[f"{basin['name']}_{key}"] == basin[key]
        assert basin["plan"][0]["outflow"] == basin["outflow"]
    assert max(basin["overflow_probability"] for basin in advice["basins"]) > 0.1
    assert stopped["valid"] == 0


def test_the_plant_takes_more_only_once_it_has_reported_ats_and_had_time_to_start(sqlite_url):
    plant = plant_at(sqlite_url, STORM + 2 * HOUR, family=training())
    with plant.serving() as api:
        advised = asked(plant, api)
        assert plant.alerts("ats")
        api.post("/sites/demo/ats-reports", json={"action": "started"}).raise_for_status()
        plant.run(plant.now + 20 * MINUTE, every=600)
        starting = asked(plant, api)
        plant.run(plant.now + 20 * MINUTE, every=600)
        running = asked(plant, api)

    capacities = [each["plant"]["capacity"] for each in (advised, starting, running)]
    assert capacities == [1500, 1500, 2100]
    assert advised["basins"][0]["outflow"] <= 1500 < running["basins"][0]["outflow"]
    assert not plant.alerts("sensor")  # though every throttle has run flat for an hour


def test_a_stale_level_gives_equal_filling_that_is_not_valid_and_names_the_basin(sqlite_url):
    lost = edited(simulated()[0], "east_level", STORM - HOUR, STORM + DAY, lambda v: float("nan"))
    plant = plant_at(sqlite_url, source=lost, family=training())
    with plant.serving() as api:
        advice, numbers = asked(plant, api), asked(plant, api, "network/scada")

    assert advice["summary"] == "Equal filling is advised, as there is no fresh level of east."
    assert (numbers["valid"], numbers["fallback"], numbers["east_filling"]) == (0, 1, -1)
    assert numbers["harbour_outflow"] > 0


@pytest.mark.parametrize(
    ("has_model", "why"), [(False, "does not know these basins"), (True, "no plan could be")]
)
def test_no_model_or_a_failed_solve_gives_equal_filling(sqlite_url, monkeypatch, has_model, why):
    monkeypatch.setattr(dora, "_SECONDS_TO_SOLVE", 1e-9)
    plant = plant_at(sqlite_url, family=training() if has_model else None)
    with plant.serving() as api:
        advice = asked(plant, api)

    assert advice["valid"]
    assert advice["fallback"] == 2 + has_model
    assert why in advice["summary"]
    assert all(basin["outflow"] is not None for basin in advice["basins"])
    assert all(basin["overflow_probability"] is None for basin in advice["basins"])


def test_a_fault_in_the_outflow_advice_costs_the_plant_no_alert(sqlite_url, monkeypatch):
    monkeypatch.setattr("forecasting.control.advice.water_balance", None)
    plant = plant_at(sqlite_url, STORM + 2 * HOUR)
    with plant.serving() as api:
        advice = asked(plant, api)

    assert (advice["valid"], advice["summary"]) == (False, "There is no current advice.")
    assert plant.scada()["ats_active"] == 1


def test_before_the_first_cycle_the_keys_are_there_and_not_valid(sqlite_url):
    plant = plant_at(sqlite_url)
    with plant.serving() as api:
        numbers = api.get("/sites/demo/network/scada").json()
        later = asked(plant, api, "network/scada")

    assert list(numbers) == list(later)
    assert (numbers["valid"], numbers["fallback"], numbers["north_outflow"]) == (0, -1, -1)


def test_a_site_without_a_network_says_so(sqlite_url):
    with Harness(sqlite_url, STORM, InputRecord({})).serving() as api:
        for route in ("network", "network/scada"):
            answer = api.get(f"/sites/demo/{route}")
            assert answer.status_code == 409
            assert "no network of basins" in answer.json()["detail"]
