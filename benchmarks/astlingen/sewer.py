"""The simulated sewer: pystorms' `zeta` under measured rain, with flow control at its gates."""

import math
import re
import tempfile
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecasting.arrays import Floats
from forecasting.observations.record import InputRecord, Readings
from forecasting.site import HOUR, MINUTE, AtsRules, Network, NetworkBasin, Sensor, Site

STEP, _GATE_EVERY = 10 * MINUTE, 2 * MINUTE
_DEPTH, _ORIFICE_WIDTH, _GRAVITY = 5.0, 0.3048, 9.81
_TANKS = {
    "T6": ("T3", 600, 0.0581, 10),
    "T3": ("T1", 2600, 0.063, 10),
    "T4": ("T1", 500, 0.0264, 10),
    "T2": ("T1", 1000, 0.0465, 8),
    "T1": (None, 700, 0.09, 0),
}
"""Where each drains to, its m3, its orifice's height in m, and the minutes of travel. T5 has no
gate, so its outflow counts as runoff of T1."""
_BASE_OPENINGS = {"T6": 0.4303, "T3": 0.6508, "T4": 0.3523, "T2": 0.2366}
"""The fixed throttles of the benchmark's base case. These four gates are all that can be moved."""
OVERFLOWS = (*(f"T{n}" for n in range(1, 7)), *(f"CSO{n}" for n in range(7, 11)))

Controller = Callable[[InputRecord, int], Floats | None]
"""From what has been measured by a time, each tank's outflow in m3/h; None for the base case."""


def _open_flow(tank: str, depth: float) -> float:
    return _TANKS[tank][2] * _ORIFICE_WIDTH * math.sqrt(2 * _GRAVITY * max(depth, 1e-6)) * HOUR


def _site() -> Site:
    capacity = _open_flow("T1", _DEPTH)
    basins = tuple(
        NetworkBasin(
            name,
            to,
            Sensor.typical(f"level_{name}", "level", "level", capacity),
            Sensor(f"outflow_{name}", "upstream" if to else "inflow", "flow"),
            levels=(0.0, _DEPTH),
            volumes=(0.0, volume),
            max_outflow=_open_flow(name, _DEPTH),
            gravity=True,
            travel_time=minutes * MINUTE,
        )
        for name, (to, volume, _, minutes) in _TANKS.items()
    )
    sensors = (basins[-1].outflow, Sensor.typical("rain", "rain", "rain_depth", capacity))
    network = Network(basins, capacity, capacity)
    return Site("astlingen", "UTC", sensors, AtsRules(capacity), network=network)


SITE = _site()


def _input_file(rain: pd.Series) -> str:
    """The network as it ships, with this rain on all four gauges."""
    if not (package := find_spec("pystorms")) or not find_spec("pyswmm"):
        raise SystemExit("this benchmark needs: pip install pyswmm pystorms")
    text = (Path(package.origin).parent / "networks" / "zeta.inp").read_text()
    text = text[: text.index("[REPORT]")]
    text = re.sub(r"VOLUME\s+0:05(\s+1\.0\s+TIMESERIES\s+)\S+", r"VOLUME 0:10\1measured", text)
    start, end = (datetime.fromtimestamp(t, UTC) for t in (rain.index[0] - STEP, rain.index[-1]))
    for name, moment in (("START", start), ("REPORT_START", start), ("END", end)):
        text = re.sub(rf"(?m)^{name}_DATE.*", f"{name}_DATE {moment:%m/%d/%Y}", text)
        text = re.sub(rf"(?m)^{name}_TIME.*", f"{name}_TIME {moment:%H:%M:%S}", text)
    # SWMM stamps a depth with the start of its interval.
    lines = (
        f"measured {datetime.fromtimestamp(time - STEP, UTC):%m/%d/%Y %H:%M} {depth}\n"
        for time, depth in rain[rain > 0].items()
    )
    return f"{text}[TIMESERIES]\n{''.join(lines)}"


class Simulated(NamedTuple):
    spilled: dict[str, float]
    """m3 at each overflow."""
    record: InputRecord
    spills: Floats
    """(steps, tanks): m3/h, which no sensor measures."""


def simulate(rain: pd.Series, controller: Controller | None) -> Simulated:
    """`rain` is mm by each step's end."""
    text = _input_file(rain)
    from pyswmm import Links, Nodes, Simulation

    times = rain.index.to_numpy(float)
    values = {sensor.name: np.full(len(times), np.nan) for sensor in SITE.network.sensors}
    values["rain"], good = rain.to_numpy(), np.zeros(len(times), np.uint8)

    totals = np.zeros((len(times), len(_TANKS)))

    def measured(count: int) -> InputRecord:
        known = times[:count]
        return InputRecord(
            {name: Readings(known, known, v[:count], good[:count]) for name, v in values.items()}
        )

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "astlingen.inp").write_text(text)
        with Simulation(str(path)) as engine:
            nodes, links = Nodes(engine), Links(engine)
            tanks = {name: (nodes[name], links[f"V{name[1:]}"]) for name in _TANKS}
            engine.step_advance(_GATE_EVERY)
            targets, sums, last, per_step = None, np.zeros(len(tanks)), 0.0, STEP // _GATE_EVERY
            for tick, _ in enumerate(engine, start=1):
                flows = np.array([gate.flow * HOUR for _, gate in tanks.values()])
                sums, last = sums + (flows + last) / 2, flows
                if tick % per_step == 0:
                    row = tick // per_step - 1
                    for (name, (tank, _)), total in zip(tanks.items(), sums, strict=True):
                        values[f"level_{name}"][row] = tank.depth
                        values[f"outflow_{name}"][row] = total / per_step
                    totals[row : row + 2] = [
                        t.statistics["flooding_volume"] for t, _ in tanks.values()
                    ]
                    sums[:] = 0
                    targets = controller and controller(measured(row + 1), int(times[row]))
                for index, (name, opening) in enumerate(_BASE_OPENINGS.items()):
                    tank, gate = tanks[name]
                    if targets is not None:
                        opening = min(1.0, targets[index] / _open_flow(name, tank.depth))
                    gate.target_setting = opening
            spilled = {name: nodes[name].statistics["flooding_volume"] for name in OVERFLOWS}
            spilled["elsewhere"] = sum(
                node.statistics["flooding_volume"] for node in nodes if node.nodeid not in OVERFLOWS
            )
    spills = np.diff(totals, axis=0, prepend=0) * (HOUR / STEP)
    return Simulated(spilled, measured(len(times)), spills)
