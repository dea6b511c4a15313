"""Write a Copenhagen hindcast without a database, in the format of `inflowcast hindcast`."""

import argparse
import time
from pathlib import Path

from benchmarks.datasets import copenhagen, epoch
from forecasting.frames import hindcast_frame
from forecasting.hindcast import hindcast
from forecasting.recalibration import Schedule
from forecasting.training import Recipe


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("site")
    parser.add_argument("model")
    parser.add_argument("out", type=Path)
    parser.add_argument("--start", default="2018-01-01")
    parser.add_argument("--end", default="2019-01-01")
    parser.add_argument("--future-rain", default="none")
    parser.add_argument("--recalibrate", action="store_true")
    args = parser.parse_args()
    record, site = copenhagen(args.data, args.site)
    recipe = Recipe(args.model, future_rain=args.future_rain)
    schedule = Schedule() if args.recalibrate else None
    started = time.process_time()
    result = hindcast(record, site, recipe, epoch(args.start), epoch(args.end), schedule)
    print(f"{time.process_time() - started:.0f} CPU seconds")
    hindcast_frame(result.issued, site.step).to_csv(args.out, index=False)


if __name__ == "__main__":
    main()
