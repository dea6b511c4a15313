"""What rain forecasts gain at each lead, with and without an archive of them to train on.

CASE holds sites.toml, case.toml, measurements.csv.gz, rain_forecast.csv and truth.csv.gz.
"""

import argparse
import tempfile
import tomllib
from pathlib import Path

import pandas as pd

from benchmarks.hindcast_cost import measured
from forecasting.issued import QUANTILE_NAMES
from forecasting.scores.verification import quantile_scores


def wet_scores(file: Path, truth: pd.DataFrame) -> pd.Series:
    """The quantile score by lead, in wet weather."""
    rows = pd.read_csv(file, parse_dates=["issued_at"])
    later = truth.reindex(rows["issued_at"] + pd.to_timedelta(rows["lead_min"], unit="min"))
    rows["score"] = quantile_scores(later["flow"].to_numpy(), rows[list(QUANTILE_NAMES)].to_numpy())
    return rows[later["wet_flow"].to_numpy() == 1].groupby("lead_min")["score"].mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    case = parser.parse_args().case.resolve()
    days = tomllib.loads((case / "case.toml").read_text())
    truth = pd.read_csv(case / "truth.csv.gz", index_col=0, parse_dates=True)
    archive, scores = pd.read_csv(case / "rain_forecast.csv"), {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(*arguments: object) -> None:
            measured(Path(__file__).parents[1], folder, *arguments, "--config", case / "sites.toml")

        pd.read_csv(case / "measurements.csv.gz").to_csv(folder / "readings.csv", index=False)
        run("import", "readings.csv")
        period = "--from", days["from"], "--to", days["to"], "--no-recalibrate", "--out", "out.csv"
        for title, since in (("none", None), ("no archive", days["from"]), ("archive", "")):
            if since is not None:
                archive[archive["issued_at"] >= since].to_csv(folder / "rain.csv", index=False)
                run("import", "--rain-forecast", "rain.csv")
            run("hindcast", *period, "--future-rain", "none" if since is None else "stored")
            scores[title] = wet_scores(folder / "out.csv", truth)
    print(pd.DataFrame(scores).round(1).to_string())


if __name__ == "__main__":
    main()
