"""Hindcast Copenhagen with each model, score the results, and print the tables of the docs.

Each run's result is kept in the cache folder, so runs can be made a few at a time.
"""

import argparse
import importlib.util
import json
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from benchmarks.datasets import copenhagen, epoch
from benchmarks.measuring import in_fresh_process, peak_memory_mb, timed
from forecasting.models import FAMILIES
from forecasting.scores.frames import hindcast_frame
from forecasting.scores.rules import energy_scores
from forecasting.scores.verification import SCORED_TO
from forecasting.site import MINUTE
from forecasting.training.hindcast import hindcast
from forecasting.training.recalibration import Schedule
from forecasting.training.trainer import Recipe

SITES, YEAR = ("damhusaen", "daemningen"), 2018
MODELS = [*(name for name in FAMILIES if name != "auto"), "lightgbm", "auto-once", "auto"]
"""`auto-once` is `auto` without recalibration."""
COLUMNS = {
    "pi_avg": ".3f",
    "qs_wet": ".1f",
    "qs_dry": ".1f",
    "energy": ".0f",
    "cover90_wet": ".3f",
    "cover90_dry": ".3f",
    "ready_csi": ".2f",
    "in_time": ".0f",
    "events": ".0f",
    "false_alarms": ".0f",
    "needless_hours": ".1f",
}


class Run(NamedTuple):
    site: str
    model: str
    future_rain: str

    @property
    def name(self):
        return ".".join(self)


RUNS = [
    Run(site, model, rain) for rain in ("none", "observed") for site in SITES for model in MODELS
]


def forecasts(run, record, site, start, end):
    if run.model == "lightgbm":
        from benchmarks.scorecard_peer import peer_frame

        return peer_frame(record, site, start, end, run.future_rain), [], None
    recipe = Recipe(run.model.removesuffix("-once"), future_rain=run.future_rain)
    result = hindcast(record, site, recipe, start, end, Schedule() if run.model == "auto" else None)
    return hindcast_frame(result.issued, site), result.trainings, result.issued


def truth(data, site):
    table = pd.read_csv(data / "copenhagen" / "truth.csv", index_col="time", parse_dates=True)
    return pd.DataFrame({"flow": table[site.name], "wet": table[f"wet_{site.name}"] == 1})


def score(scorer_path, frame, measured, threshold):
    """The independent scorer's figures."""
    spec = importlib.util.spec_from_file_location("scorer", scorer_path)
    scorer = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(scorer)
    codes, stamps = pd.factorize(frame["issued_at"])
    frame["issued_at"] = pd.to_datetime(list(stamps), utc=True)[codes]
    frame = frame[frame["lead_min"] <= SCORED_TO // MINUTE]
    within = measured[frame["issued_at"].min() : frame["issued_at"].max()]
    alert = frame.groupby("issued_at")["alert"].max()
    figures = scorer.flow_scores(scorer.pair(frame, within))
    figures |= scorer.alert_scores(alert, within["flow"], threshold)
    return {name: float(value) for name, value in figures.items()}


def energy(issued, measured, site):
    """The energy score of the paths to 2 hours in any weather, by which the papers rank."""
    leads, rows = site.steps_in(SCORED_TO), slice(None, None, 5)
    times = issued.times[rows, None] + site.step * np.arange(1, leads + 1)
    observed = measured["flow"].reindex(pd.to_datetime(times.ravel(), unit="s", utc=True))
    paths = issued.sample_paths[rows, :leads]
    return float(np.nanmean(energy_scores(observed.to_numpy().reshape(times.shape), paths)[:, -1]))


def make(run, data, scorer_path):
    record, site = copenhagen(data, run.site)
    start, end = (epoch(f"{YEAR + k}-01-01") for k in (0, 1))
    (frame, trainings, issued), seconds = timed(forecasts, run, record, site, start, end)
    cost = {"cpu_seconds": seconds, "peak_mb": peak_memory_mb()}
    scores = score(scorer_path, frame, truth(data, site), site.ats.threshold)
    scores["energy"] = energy(issued, truth(data, site), site) if issued else float("nan")
    return scores | cost | {"trainings": trainings}


def print_table(title, rows):
    print(f"\n### {title}\n\n| Site | Model | {' | '.join(COLUMNS)} |")
    print("|---" * (len(COLUMNS) + 2) + "|")
    for run, scores in rows:
        figures = " | ".join(format(scores[name], style) for name, style in COLUMNS.items())
        print(f"| {run.site} | {run.model} | {figures} |")


def report(results):
    for title, rain in (("No future rain", "none"), ("Observed rain: an upper bound", "observed")):
        print_table(title, [(run, result) for run, result in results if run.future_rain == rain])
    print(
        "\n### Cost\n\n| Run | CPU seconds | Peak MB | Retrainings | Activated |\n"
        + "|---" * 5
        + "|"
    )
    for run, result in results:
        if run.future_rain != "none":
            continue
        tried, won = len(result["trainings"]), sum(t["activated"] for t in result["trainings"])
        cost = f"{result['cpu_seconds']:.0f} | {result['peak_mb']:.0f}"
        print(f"| {run.name} | {cost} | {tried} | {won} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds the folder copenhagen")
    parser.add_argument("scorer", type=Path, help="the independent scorer, score.py")
    parser.add_argument("cache", type=Path, help="a folder for each run's result")
    parser.add_argument(
        "--only",
        nargs="*",
        default=["*"],
        metavar="SITE.MODEL.RAIN",
        help="patterns of the runs to make, such as '*.auto.none'; with none, only print",
    )
    args = parser.parse_args()
    args.cache.mkdir(parents=True, exist_ok=True)
    paths = {run: args.cache / f"{run.name}.json" for run in RUNS}
    for pattern in args.only:
        for run, path in paths.items():
            if fnmatch(run.name, pattern) and not path.exists():
                result = in_fresh_process(make, run, args.data, args.scorer)
                path.write_text(json.dumps(result))
    report([(run, json.loads(path.read_text())) for run, path in paths.items() if path.exists()])


if __name__ == "__main__":
    main()
