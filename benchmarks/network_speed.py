"""CPU seconds of one cycle's outflow advice in a simulated storm, beside equal filling's."""

import argparse
import statistics
from dataclasses import replace

import numpy as np

from benchmarks.measuring import timed
from benchmarks.plant import NOW
from forecasting.control.advice import Fallback, advise
from forecasting.control.runoff import RunoffModel
from forecasting.observations.history import TrainingHistory
from forecasting.observations.record import InputRecord
from forecasting.simulation.plant import SITE, simulate_plant
from forecasting.site import DAY, HOUR, MINUTE, Network, NetworkBasin, Sensor


def binary_tree(count: int) -> tuple[InputRecord, Network]:
    """Each basin has the level and the upstream flow of a simulated plant of its own."""
    plants = [
        simulate_plant(NOW - 30 * DAY, 31, seed, storms_at=[NOW], faults=False)
        for seed in range(count)
    ]
    readings, basins = dict(plants[0].readings), []
    for k, plant in reversed(list(enumerate(plants))):
        level, outflow = Sensor(f"l{k}", "level", "level"), Sensor(f"q{k}", "upstream", "flow")
        readings |= {level.name: plant.readings["basin"], outflow.name: plant.readings["upstream"]}
        below = f"b{(k - 1) // 2}" if k else None
        shape = (0.0, 4.0), (0.0, 9000.0)
        basins.append(NetworkBasin(f"b{k}", below, level, outflow, *shape, 7000, True, 15 * MINUTE))
    return InputRecord(readings), Network(tuple(basins), 9000, 9000, 10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--basins", type=int, default=10)
    record, network = binary_tree(parser.parse_args().basins)
    site = replace(SITE, network=network)
    history = TrainingHistory.from_record(record, site, NOW - HOUR)
    model, seconds = timed(RunoffModel.fit, record, history, network)
    print(f"training on 30 days: {seconds:.2f}")
    for title, used in (("advice", model), ("equal filling", None)):
        times = np.arange(NOW, NOW + 6 * HOUR, 10 * MINUTE).tolist()
        advice, seconds = zip(
            *(timed(advise, record, site, network, used, t) for t in times), strict=True
        )
        assert {each.fallback for each in advice} == {Fallback.NONE if used else Fallback.NO_MODEL}
        print(f"{title}: median {statistics.median(seconds):.3f}, slowest {max(seconds):.3f}")


if __name__ == "__main__":
    main()
