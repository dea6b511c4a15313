"""The rows that the learners are fitted to, with their folds and weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.errors import TrainingError
from forecasting.models.auto.encoder import Encoder
from forecasting.models.auto.faults import with_faults
from forecasting.models.auto.features import knots
from forecasting.models.auto.telling_rows import telling_rows
from forecasting.models.rows import thinned
from forecasting.observations.history import TrainingHistory
from forecasting.site import DAY, HOUR

FOLDS = 4
_FOLD_BLOCK = 2 * DAY
_ROWS_AT_ONCE = 4096
_OLDEST_FLOW = 6 * HOUR
_FAULTY_SHARE = 0.2
_OLD_DATA_WEIGHT = 0.04
_FEWEST_ROWS_PER_FOLD = 20


class _Table(NamedTuple):
    inputs: Floats
    anchor: Floats
    wet: Bools
    is_fresh: Bools

    @classmethod
    def of(cls, history: TrainingHistory, encoder: Encoder, rows: Ints) -> tuple["_Table", Ints]:
        """Also gives the source of each feature."""
        states, parts = history.states(encoder.tracker, rows), []
        for lo in range(0, len(rows), _ROWS_AT_ONCE):
            part = slice(lo, lo + _ROWS_AT_ONCE)
            tracked = encoder.tracker.read(states[part])
            values, sources, anchor = encoder.features(tracked, history.outlook[rows[part]])
            is_fresh = tracked.flow.age * history.site.step <= _OLDEST_FLOW
            parts.append(cls(values, anchor.astype(np.float32), tracked.wet, is_fresh))
        del states, tracked
        return cls.joined(parts), sources

    @classmethod
    def joined(cls, parts: Sequence["_Table"]) -> "_Table":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class TrainingSet:
    """The telling rows as they were, followed by the same rows with made-up faults."""

    encoder: Encoder
    wet: Bools
    stands_for: Floats
    times: Ints
    inputs: Floats
    sources: Ints
    anchor: Floats
    changes: Floats
    """(rows, knots): from the anchor to the root flow that followed; NaN where unknown."""
    usable: Bools

    @classmethod
    def from_history(cls, history: TrainingHistory, encoder: Encoder) -> Self:
        tracker, site, (rows, stands_for, _) = encoder.tracker, history.site, telling_rows(history)
        real, sources = _Table.of(history, encoder, rows)
        faulty, _ = _Table.of(with_faults(history), encoder, rows)
        inputs, anchor, wet, is_fresh = _Table.joined([real, faulty])
        del real, faulty
        later = history.ahead(tracker.root(history.flow))[rows[:, None], knots(site) - 1]
        changes = np.tile(later.astype(np.float32), (2, 1)) - anchor[:, None]
        usable = np.isfinite(changes).any(axis=1) & is_fresh
        if not len(encoder.gains):
            encoder = encoder.scaled_to(inputs[thinned(np.flatnonzero(usable), 2 * _ROWS_AT_ONCE)])
        for lo in range(0, len(inputs), _ROWS_AT_ONCE):
            inputs[lo : lo + _ROWS_AT_ONCE] = encoder.inputs(inputs[lo : lo + _ROWS_AT_ONCE])
        stands_for, times = np.tile(stands_for, 2), np.tile(history.times[rows], 2)
        sample = cls(encoder, wet, stands_for, times, inputs, sources, anchor, changes, usable)
        fewest = min((sample.complete & sample.outside(fold)).sum() for fold in range(FOLDS))
        if fewest < _FEWEST_ROWS_PER_FOLD:
            raise TrainingError("too few unbroken hours of good flow to learn from")
        return sample

    @property
    def real(self) -> slice:
        return slice(len(self.times) // 2)

    @property
    def complete(self) -> Bools:
        return self.usable & np.isfinite(self.changes).all(axis=1)

    @property
    def size(self) -> Floats:
        """About how much flow a change in root flow stands for."""
        return np.nan_to_num(self.anchor)

    @property
    def folds(self) -> Ints:
        """Fixed by the calendar, so that a warm start has not seen its held-out fold either."""
        return self._fold_at(self.times)

    def outside(self, fold: int) -> Bools:
        """The rows that share no outcome with the fold's."""
        horizon = self.encoder.tracker.site.horizon
        before, after = (self._fold_at(self.times + shift) for shift in (-horizon, horizon))
        return np.asarray((before != fold) & (after != fold))

    def _fold_at(self, times: Ints) -> Ints:
        return times // max(_FOLD_BLOCK, 2 * self.encoder.tracker.site.horizon) % FOLDS

    def weights(self, half_life: float) -> Floats:
        """Recent rows count most, but the storms of a year ago are never quite forgotten."""
        weights = _OLD_DATA_WEIGHT + 0.5 ** ((self.times[-1] - self.times) / half_life)
        weights[self.real.stop :] *= _FAULTY_SHARE / (1 - _FAULTY_SHARE)
        return np.asarray(weights * self.stands_for * self.usable)
