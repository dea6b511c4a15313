"""The command, in an empty folder."""

import io
import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.app.onboarding.test_plan import plant
from tests.service import COMMAND, environment, inflowcast
from tests.shared_data import DATA, SHARED, needs_real_data

pytestmark = pytest.mark.slow

ZONE = "--timezone", "Europe/Copenhagen"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, columns, **how):
    table = pd.DataFrame(columns)
    table.set_axis(pd.to_datetime(table.index, unit="s")).to_csv(name, index_label="time", **how)
    return name


def stored(series, *flags):
    text = inflowcast("export", "--series", series, *flags).stdout
    table = pd.read_csv(io.StringIO(text), index_col="time", parse_dates=True)
    return table.value.set_axis(table.index.as_unit("s").asi8)


def test_a_totaliser_and_a_tip_log_are_stored_as_flow_and_rain_and_train():
    table = plant(20, 600).dropna()
    tips = np.diff(table.rain.cumsum() // 0.2, prepend=0).astype(int)
    save("meter.csv", {"Inlet total [m3]": (table.inflow / 6).cumsum()}, sep=";", decimal=",")
    save("gauge.csv", {"Tips": pd.Series(1, np.repeat(table.index - 90, tips))})
    flags = "--file-timezone", "UTC", "--role", "tips=rain", "--unit", "0.2 mm"
    said = inflowcast("init", "meter.csv", "gauge.csv", *ZONE, *flags).stdout
    assert Path("inflowcast.toml").read_text() in said
    assert "No fault was found" in said
    assert "is a stand-in" in said
    assert stored("Tips", "--steps").sum() == pytest.approx(table.rain.sum(), abs=0.2)
    assert (stored("Inlet_total", "--steps") - table.inflow).abs().median() < 0.01
    assert "activated" in inflowcast("train", "--model", "persistence").stdout


def test_each_column_is_stored_in_its_own_unit_with_the_options_that_bear_on_it():
    table = plant(3)
    save("flow.csv", {"Flow [l/s]": table.inflow / 3.6, "Quality": 7})
    save("more.csv", {"Rain [mm]": table.rain / 25.4 + 0.01, "Trunk [m3/h]": table.inflow})
    flags = "--threshold", "5000", "--good-codes", "7", "--unit", "Rain=in"
    said = inflowcast("init", "flow.csv", "more.csv", "--timezone", "UTC", *flags).stdout
    assert "5000 has no unit, so it is 5000 m³/h" in said
    for name, right in (
        ("Flow", table.inflow),
        ("Trunk", table.inflow),
        ("Rain", table.rain + 0.254),
    ):
        assert stored(name).dropna().to_numpy() == pytest.approx(
            right.dropna().to_numpy(), rel=1e-4
        )


def test_with_no_terminal_it_names_the_flags_and_leaves_nothing():
    save("plant.csv", plant(3))
    for given, needed in (((), ["--timezone"]), (ZONE, ["--unit inflow=", "--unit rain="])):
        done = inflowcast("init", "plant.csv", *given, check=False)
        assert done.returncode == 1
        assert all(flag in done.stderr for flag in needed)
    assert os.listdir() == ["plant.csv"]


def test_on_a_terminal_it_asks_until_the_answer_fits():
    table = plant()
    save("plant.csv", {"FT1": table.inflow / 3.6, "RG1": table.rain, "pH": 7})
    answers = ["Mars/Base", "UTC", "ft1", "rain", "", "mm", "L/s", "mm", ""]
    keyboard, terminal = os.openpty()
    os.write(keyboard, "".join(f"{answer}\n" for answer in answers).encode())
    command = [*COMMAND, "init", "plant.csv", "--dry-run"]
    done = subprocess.run(
        command, stdin=terminal, capture_output=True, text=True, env=environment(), timeout=300
    )
    os.close(keyboard)
    os.close(terminal)
    assert "not an IANA time zone" in done.stderr
    assert "mm does not fit flow" in done.stderr
    assert 'series.FT1]\nrole = "inflow"\nunit = "l/s"' in done.stdout
    assert 'series.RG1]\nrole = "rain"\nunit = "mm"' in done.stdout
    assert "Left out: 'pH'" in done.stdout
    assert os.listdir() == ["plant.csv"]


def test_it_overwrites_neither_settings_nor_readings():
    command = "init", save("plant.csv", {"Flow [m3/h]": plant().inflow}), *ZONE
    inflowcast(*command)
    config = Path("inflowcast.toml")
    config.write_text("# mine")
    assert "inflowcast.toml is already here" in inflowcast(*command, check=False).stderr
    assert config.read_text() == "# mine"
    config.unlink()
    assert "already has readings" in inflowcast(*command, check=False).stderr
    assert not config.exists()
    inflowcast(*command, env={"INFLOWCAST_DATABASE": "sqlite:///other.db"})
    assert Path("other.db").exists()


@needs_real_data
@pytest.mark.parametrize(
    ("file", "flags", "form", "total"),
    [
        ("rain_since_midnight.csv", ["--unit", "mm"], "counter", 4.6),
        ("tip_counter.csv", ["--role", "tip_counter=rain", "--unit", "0.2 mm"], "counter", 1.0),
        ("tips.csv", ["--unit", "mm"], "events", 1.6),
        ("wet_only_5min.csv", ["--unit", "mm"], "events", 5.2),
        ("tips_same_minute.csv", ["--unit", "mm"], "events", 3.2),
    ],
)
def test_totals_and_tip_logs_stop_a_plain_import_and_are_known_to_init(file, flags, form, total):
    path = SHARED / "cases/files" / file
    plain = "--config", path.with_name("inflowcast.toml"), "--site", "utc", "--series", "rain"
    column = ["--column", "3"] * (file == "tip_counter.csv")
    refused = inflowcast("import", path, *plain, *column, check=False)
    assert f'form = "{form}"' in refused.stderr
    save("flow.csv", {"Flow [m3/h]": plant(1, 600).inflow})
    said = inflowcast("init", "flow.csv", path, *ZONE, "--threshold", "5000", *flags).stdout
    assert f'form = "{form}"' in said
    gauge = said.split("[sites.plant.series.")[2].split("]")[0]
    assert stored(gauge, "--steps").sum() == pytest.approx(total)


@needs_real_data
def test_a_short_totaliser_is_not_taken_for_a_flow():
    command = "init", SHARED / "cases/files/flow_totaliser.csv", *ZONE, "--threshold", "5000"
    for unit in ((), ("--unit", "m3/h")):
        assert "looks like a running total" in inflowcast(*command, *unit, check=False).stderr
    inflowcast(*command, "--unit", "m3")
    assert stored("inlet").tolist() == [1800] * 5


@needs_real_data
def test_it_finds_the_summer_time_mismatch_of_a_real_sewer():
    inflowcast("init", DATA / "drips/measurements.csv.gz", "--timezone", "UTC", "--unit", "cfs")
    findings = json.loads(inflowcast("inspect", "--json").stdout)
    [clock] = [found["message"] for found in findings if found["code"] == "clock_offset"]
    assert clock.startswith("In summer time")
    assert "1 h late" in clock
