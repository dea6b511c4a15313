"""m3 spilled in 2018 by the simulated Astlingen network, under each way of setting its gates.

The runoff model is trained on 2017 under the base case. It needs: pip install pyswmm pystorms
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

from benchmarks.astlingen.sewer import SITE, STEP, simulate
from benchmarks.astlingen.strategies import STRATEGIES, spilled
from benchmarks.datasets import epoch
from forecasting.control.runoff import RunoffModel
from forecasting.observations.history import TrainingHistory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("copenhagen", type=Path, help="the folder of measurements.csv")
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--only", nargs="+", choices=[*STRATEGIES, "foresight"], default=STRATEGIES)
    options = parser.parse_args()
    table = pd.read_csv(options.copenhagen / "measurements.csv", index_col="time", parse_dates=True)
    rain = table["rain"].asfreq(f"{STEP}s").fillna(0)
    rain.index = rain.index.as_unit("s").asi8
    start, end = epoch("2018-01-01"), epoch("2019-01-01")
    record = simulate(rain.loc[:start], None).record
    model = RunoffModel.fit(record, TrainingHistory.from_record(record, SITE, start), SITE.network)
    # SWMM runs one simulation in a process. The slowest goes first.
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        runs = pool.map(partial(spilled, rain.loc[start + 1 : end], model), options.only[::-1])
        volumes = pd.DataFrame(list(runs)[::-1], options.only)
    totals = volumes.sum(axis=1).round().astype(int)
    if options.json:
        print(json.dumps(totals.to_dict()))
    else:
        print(volumes.round().astype(int).assign(total=totals).to_string())


if __name__ == "__main__":
    main()
