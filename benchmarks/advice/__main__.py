"""Hold the advice to its promises: python -m benchmarks.advice [--scenarios N] [--first SEED]"""

import argparse
import os
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path

from app.common.clock import iso
from benchmarks.advice.plant import template
from benchmarks.advice.promises import try_scenario
from benchmarks.advice.scenarios import FAMILIES, scenario


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--models", type=Path, help="a folder that keeps the trained models")
    options = parser.parse_args()
    seeds, total, failed = range(options.first, options.first + options.scenarios), Counter(), 0
    cases = [scenario(seed, FAMILIES) for seed in seeds]
    with tempfile.TemporaryDirectory() as scratch:
        templates = options.models or Path(scratch)
        templates.mkdir(parents=True, exist_ok=True)
        for is_rich, family in product((False, True), FAMILIES):
            template(templates, is_rich, family)
        with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
            for seed, (found, tally) in zip(
                seeds, pool.map(partial(try_scenario, templates), cases), strict=True
            ):
                total += tally
                failed += bool(found)
                for promise, time, what in found[:1]:
                    print(
                        f"seed {seed} breaks promise {promise} at {iso(time)}: {what}", flush=True
                    )
    print(f"{len(seeds)} simulated scenarios, {failed} with a broken promise")
    print(", ".join(f"{count:,} {name}" for name, count in total.items()))
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
