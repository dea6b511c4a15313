"""Train the LSTM, and choose its units and dropout on later data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from forecasting.arrays import Floats, Ints, Json
from forecasting.errors import TrainingError
from forecasting.models.adam import descend
from forecasting.models.base import Executor
from forecasting.models.lstm.inputs import Reader
from forecasting.models.lstm.network import Network
from forecasting.models.rows import thinned
from forecasting.observations.history import TrainingHistory

UNITS, DROPOUTS = (16, 32, 64), (0.0, 0.25)
_MOST_ROWS, _MOST_TARGETS, _FEWEST_ROWS = 40_000, 4_000_000, 100
_BATCH, _PASSES, _FEWEST_BATCHES, _MOST_BATCHES = 128, 12, 300, 2500
_RATE, _DECAY = 6e-3, 0.05
_EVERY_NTH_WITHOUT_RAIN_FORECAST = 4
_VALIDATION_SHARE = 0.25


@dataclass(frozen=True)
class Examples:
    rows: Ints
    inputs: Floats
    changes: Floats
    """(rows, leads): in standard deviations of flow, NaN where unknown."""

    @classmethod
    def of(cls, history: TrainingHistory, reader: Reader) -> Self:
        later = history.ahead(history.flow)
        rows: Ints = np.flatnonzero(np.isfinite(history.flow + later[:, 0]))
        if len(rows) < _FEWEST_ROWS:
            raise TrainingError("too few unbroken steps of good flow to train lstm")
        rows = thinned(rows, min(_MOST_ROWS, _MOST_TARGETS // history.site.leads))
        states, outlook = history.states(reader.filler, rows), history.outlook[rows]
        outlook.rain[::_EVERY_NTH_WITHOUT_RAIN_FORECAST] = np.nan  # live, it may fail to come
        changes = (later[rows] - reader.filler.lagged(states)[:, 0, :1]) / reader.spreads[0]
        return cls(rows, *(a.astype(np.float32) for a in (reader.inputs(states, outlook), changes)))

    def __getitem__(self, index: slice) -> "Examples":
        return Examples(self.rows[index], self.inputs[index], self.changes[index])


def trained(examples: Examples, units: int, dropout: float) -> Network:
    rng, count = np.random.default_rng(0), len(examples.rows)
    network = Network.untrained(examples.inputs.shape[2], units, examples.changes.shape[1], rng)

    def slopes() -> Iterator[list[Floats]]:
        while True:
            rows = rng.integers(count, size=_BATCH)
            kept = (rng.random((_BATCH, units)) >= dropout) / np.float32(1 - dropout)
            yield network.loss_and_slopes(examples.inputs[rows], examples.changes[rows], kept)[1]

    batches = int(np.clip(_PASSES * count // _BATCH, _FEWEST_BATCHES, _MOST_BATCHES))
    descend(network.layers, slopes(), batches, _RATE, _DECAY)
    return network


def ranked(
    examples: Examples,
    history: TrainingHistory,
    shapes: list[tuple[int, float]],
    executor: Executor,
) -> list[Json]:
    """Each pair of units and dropout with its loss on the latest storms, the best first."""
    split = int(np.searchsorted(examples.rows, history.split(_VALIDATION_SHARE)))
    split = int(np.clip(split, len(examples.rows) // 3, len(examples.rows) * 9 // 10))
    later, trials = examples[split:], []
    for done, (units, dropout) in enumerate(shapes):
        executor.progress(done / len(shapes), f"trying {units} units with dropout {dropout}")
        network = trained(examples[:split], units, dropout)
        loss = network.loss_and_slopes(later.inputs, later.changes)[0]
        trials.append({"units": units, "dropout": dropout, "validation_loss": round(loss, 4)})
    return sorted(trials, key=lambda trial: trial["validation_loss"])
