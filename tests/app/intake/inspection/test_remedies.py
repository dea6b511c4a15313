"""Each finding is worded with a remedy, and the remedy ends it."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

from forecasting.site import DAY, HOUR
from tests.forecasting.inspection.test_checks import changed, simulated
from tests.plants import START
from tests.service import inflowcast, write_settings

pytestmark = pytest.mark.slow

SETTINGS = """[sites.a]
timezone = "Europe/Copenhagen"
step = "1h"
ats.threshold = 5000
series.inflow = { role = "inflow", unit = "m3/h" }
series.rain = { role = "rain", unit = "mm" }
"""
FAULT = START + 70 * DAY, START + 130 * DAY
UTC = "--timezone", "UTC"


def saved(table, path, zone="UTC"):
    """With no offsets, on the clock of `zone`."""
    times = pd.to_datetime(table.index, unit="s", utc=True).tz_convert(zone).tz_localize(None)
    table.set_axis(times).to_csv(path, index_label="time", float_format="%.3f")
    return path


def findings(config):
    return json.loads(inflowcast("inspect", "--json", config=config).stdout)


@pytest.mark.parametrize(
    ("code", "name", "factor"),
    [
        ("dead_gauge", "rain", 0),
        ("level_shift", "inflow", 1 / 3.6),
        ("storm_without_rain", "rain", np.nan),
    ],
)
def test_the_command_that_a_finding_gives_ends_it(tmp_path, code, name, factor):
    table, config = simulated(step=HOUR), write_settings(tmp_path, SETTINGS)
    file = saved(changed(table, name, table[name] * factor, *FAULT), tmp_path / "plant.csv")
    imported = inflowcast("import", file, *UTC, config=config)
    [found] = findings(config)
    assert found["code"] == code
    assert f"warning: {code}: " in imported.stdout
    assert found["message"] in imported.stdout
    inflowcast(*shlex.split(found["message"].split(": inflowcast ")[1]), config=config)
    assert findings(config) == []


def test_importing_again_on_the_loggers_clock_ends_an_offset(tmp_path):
    table, config = simulated(step=HOUR), write_settings(tmp_path, SETTINGS)
    inflowcast("import", saved(table[["inflow"]], tmp_path / "flow.csv"), *UTC, config=config)
    rain = saved(table[["rain"]], tmp_path / "rain.csv", "Etc/GMT-5")
    inflowcast("import", rain, *UTC, config=config)
    [found] = findings(config)
    assert "late beside those of inflow" in found["message"]
    assert "clock_offset: rain, 2024-05" in inflowcast("inspect", config=config).stdout
    inflowcast("import", rain, "--timezone", "+05:00", config=config)
    assert "No fault was found" in inflowcast("inspect", config=config).stdout


def test_importing_again_in_the_right_unit_mends_the_yearly_rain(tmp_path):
    table, config = simulated(step=HOUR), write_settings(tmp_path, SETTINGS)
    file = saved(table.assign(rain=table.rain / 25.4), tmp_path / "plant.csv")
    assert "inches read as mm" in inflowcast("import", file, *UTC, config=config).stdout
    write_settings(tmp_path, SETTINGS.replace('"mm"', '"in"'))
    inflowcast("import", file, *UTC, config=config)
    assert findings(config) == []


def test_with_nothing_stored(tmp_path):
    config = write_settings(tmp_path, SETTINGS)
    assert "Nothing is stored yet" in inflowcast("inspect", config=config).stdout
    assert findings(config) == []
