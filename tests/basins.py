"""A simulated network of three basins under fixed throttles, on the simulated plant's rain."""

import tomllib
from functools import cache

import numpy as np
from scipy.signal import lfilter

from app.settings.load import parse_settings
from forecasting.observations.record import InputRecord, Readings
from forecasting.training.trainer import Recipe, train
from tests.plants import TRAINED_UNTIL, record

SETTINGS = """
[sites.demo]
timezone = "Europe/Copenhagen"
ats.threshold = 1200
series.inflow = { role = "inflow", unit = "m3/h" }
series.rain = { role = "rain", unit = "mm" }
series.north_level = { role = "level", unit = "m", forecast_input = false }
series.north_out = { role = "upstream", unit = "m3/h", forecast_input = false }
series.east_level = { role = "level", unit = "m", forecast_input = false }
series.east_out = { role = "upstream", unit = "m3/h", forecast_input = false }
series.harbour_level = { role = "level", unit = "m", forecast_input = false }
series.harbour_out = { role = "upstream", unit = "m3/h", forecast_input = false }

[sites.demo.network]
capacity = 1500
ats_capacity = 2100

[sites.demo.network.basins.harbour]
level_series = "harbour_level"
outflow_series = "harbour_out"
volume = 2000
full_level = 4
max_outflow = 2000

[sites.demo.network.basins.north]
to = "harbour"
level_series = "north_level"
outflow_series = "north_out"
volume = 1200
full_level = 4
max_outflow = 900
travel_time = "20min"
unit_cost = 2

[sites.demo.network.basins.east]
to = "harbour"
level_series = "east_level"
outflow_series = "east_out"
curve = [[0, 0], [1, 400], [4, 3000]]
max_outflow = 900
travel_time = "10min"
"""
SITE = parse_settings(tomllib.loads(SETTINGS)).sites["demo"].site("demo")
HECTARES = {"north": 60.0, "east": 50.0, "harbour": 40.0, "plant": 5.0}
DRY_FLOW = 120.0
_THROTTLES = {"north": 500.0, "east": 400.0, "harbour": 1300.0}


@cache
def simulated():
    """The record, and each node's true runoff in m3/h."""
    times, rain = record().series("rain").times, record().series("rain").values
    full = np.arange(times[0], times[-1] + 1, 600)
    rain = np.bincount(((times - times[0]) // 600).astype(int), rain, len(full))
    routed, rng = lfilter([0, 0.4], [1, -0.6], rain * 6), np.random.default_rng(0)
    runoff = {
        name: (DRY_FLOW + 10 * area * routed) * rng.lognormal(0, 0.03, len(full))
        for name, area in HECTARES.items()
    }
    arriving, series = {name: flow.copy() for name, flow in runoff.items()}, {"rain": rain}
    for basin in SITE.network.basins:
        held, (stored, outflow) = 0.0, np.empty((2, len(full)))
        for t, inflow in enumerate(arriving[basin.name]):
            outflow[t] = min(_THROTTLES[basin.name], inflow + 6 * held)
            stored[t] = held = min(held + (inflow - outflow[t]) / 6, basin.volume)
        series[basin.level.name] = np.interp(stored, basin.volumes, basin.levels)
        series[basin.outflow.name] = outflow
        late = basin.travel_time // 600
        arriving[basin.to or "plant"] += np.pad(outflow, (late, 0))[: len(full)]
    series["inflow"] = arriving["plant"]
    return InputRecord({name: Readings.of(full, v) for name, v in series.items()}), runoff


@cache
def training():
    return train(simulated()[0], SITE, Recipe("persistence"), TRAINED_UNTIL)
