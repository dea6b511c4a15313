"""Make the weights that ship: train the network on simulated sewers, and on nothing else."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from forecasting.arrays import Ints
from forecasting.models.base import Executor
from forecasting.models.pretrained.examples import drawn_rows, examples_from, joined, weighted
from forecasting.models.pretrained.memory import Memory
from forecasting.models.pretrained.network import Examples, PretrainedNetwork
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import RAIN_FADES_IN, ObservedSteps
from forecasting.simulation.fleet import simulated_plant
from forecasting.site import MINUTE

_ROWS_PER_SEWER, _LEADS_PER_SEWER, _BATCH = 200, 4, 512
_SEWERS_PER_TASK = 100
_RATE, _DECAY = 1.5e-3, 0.05
_SIMULATION_SHARE = 0.3


def pretrain(seed: int, sewers: int, batches: int, executor: Executor) -> PretrainedNetwork:
    parts = []
    tasks = [
        range(k, min(k + _SEWERS_PER_TASK, sewers)) for k in range(0, sewers, _SEWERS_PER_TASK)
    ]
    for part in executor.map(partial(_examples, seed), tasks):
        parts.append(part)
        executor.progress(_SIMULATION_SHARE * len(parts) / len(tasks), "simulating sewers")
    examples, parts = joined(parts), []  # they are gigabytes
    return _trained(examples, seed, batches, executor.part(_SIMULATION_SHARE, 1))


def _trained(examples: Examples, seed: int, count: int, executor: Executor) -> PretrainedNetwork:
    rng, rows = np.random.default_rng(seed), len(examples.changes)

    def batches() -> Iterator[Examples]:
        for done in range(count):
            if done % 100 == 0:
                executor.progress(done / count, "training")
            yield examples.rows(rng.integers(rows, size=_BATCH))

    network = PretrainedNetwork.untrained(
        examples.inputs.rows(rng.integers(rows, size=20_000)), rng
    )
    return network.trained(batches(), count, _RATE, _DECAY).rounded()


def _examples(seed: int, sewers: range) -> Examples:
    return joined(
        [sewer_examples(np.random.default_rng([seed, sewer])) for sewer in sewers]
    ).halved()


def sewer_examples(rng: np.random.Generator) -> Examples:
    plant = simulated_plant(rng)
    site, steps, memory = plant.site, plant.steps, Memory(plant.site)
    rows, stands_for = drawn_rows(steps, site.step, _ROWS_PER_SEWER, rng)
    open_steps = 1 + site.steps_in(30 * MINUTE)
    stands_for, rows = stands_for[rows >= open_steps], rows[rows >= open_steps]
    settled = memory.advance(memory.initial_state()[None], steps, rows - open_steps)[0]
    recent = steps[0, rows[:, None] + np.arange(1 - open_steps, 1)]
    states = memory.after(settled, _arriving_late(recent, site.step, rng))

    times = steps.times[0, rows, None] + site.step * np.arange(1, site.leads + 1)
    rain = np.full(times.shape, np.nan)
    if plant.rain_forecaster:
        has_come = rng.random((len(rows), 1)) < 0.95
        rain = np.where(has_come, plant.rain_forecaster.depths(rows, site.leads), np.nan)
    # One lead from each stretch of a nearly logarithmic scale.
    spread = (np.arange(_LEADS_PER_SEWER) + rng.random(_LEADS_PER_SEWER)) / _LEADS_PER_SEWER
    leads: Ints = np.minimum(
        ((site.leads + 3) ** spread * 2 ** (1 - spread)).astype(int) - 1, site.leads
    )
    later = np.append(steps.flow[0], np.full(site.leads, np.nan))[rows[:, None] + leads]
    examples = examples_from(site, states, Outlook(times, times, rain, rows), leads, later)
    return weighted(examples, steps.wet[0, rows], stands_for)


def _arriving_late(recent: ObservedSteps, step: int, rng: np.random.Generator) -> ObservedSteps:
    """At some plants the newest steps of a series have not come yet."""
    runs, count = recent.times.shape

    def age(share_of_plants: float) -> Ints:
        usual = rng.integers(1, count) * (rng.random() < share_of_plants)
        late = np.where(rng.random(runs) < 0.7, usual, rng.integers(0, usual + 1, runs))
        return np.arange(count) - (count - 1 - late[:, None])

    rain_age, upstream_age, flow_age = age(0.35 if step < 30 * MINUTE else 0.1), age(0.1), age(0.06)
    last_rain = recent.rain[np.arange(runs), (rain_age <= 0).sum(axis=1) - 1, None]
    return replace(
        recent,
        flow=np.where(flow_age > 0, np.nan, recent.flow),
        upstream=np.where(upstream_age[..., None] > 0, np.nan, recent.upstream),
        gauges=np.where(rain_age[..., None] > 0, np.nan, recent.gauges),
        rain=np.where(
            rain_age > 0, last_rain * np.exp(-rain_age * step / RAIN_FADES_IN), recent.rain
        ),
    )
