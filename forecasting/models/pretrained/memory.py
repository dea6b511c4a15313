"""The state that the pretrained network reads: all that has been learnt of a sewer so far."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.models.pretrained.layout import GAUGE, RAIN, SEWER, STORM_STAGE, UPSTREAM
from forecasting.models.pretrained.learning import GAIN_VARIANCES, LONGEST_AGE, learn
from forecasting.observations.history import TrainingHistory
from forecasting.observations.steps import ObservedSteps
from forecasting.site import Site

_ROWS_AT_ONCE = 256
_DRIZZLE = 0.1
"""mm/h"""


class Recollection(NamedTuple):
    """States by name: record arrays over the issues, as `layout` describes them."""

    flow: Any
    patterns: Any
    weather: Any
    runoff: Any
    gauges: Any
    upstream: Any


@dataclass(frozen=True)
class Memory:
    site: Site

    @property
    def _edges(self) -> list[int]:
        counts = 1, len(self.site.gauges), len(self.site.upstream)
        sizes = np.multiply([kind.itemsize // 8 for kind in (SEWER, GAUGE, UPSTREAM)], counts)
        return [int(edge) for edge in np.cumsum(sizes)]

    @property
    def size(self) -> int:
        return self._edges[-1]

    def read(self, states: Floats) -> Recollection:
        sewer, gauges, upstream, _ = np.split(states, self._edges, axis=1)
        parts = sewer.view(SEWER)[:, 0]
        named = {name: parts[name] for name in ("flow", "patterns", "weather", "runoff")}
        return Recollection(**named, gauges=gauges.view(GAUGE), upstream=upstream.view(UPSTREAM))

    def initial_state(self) -> Floats:
        state = np.zeros((1, self.size))
        known = self.read(state)
        known.runoff["covariance"] = np.diag(GAIN_VARIANCES)
        known.gauges["weight"] = 1
        known.weather["age"] = known.weather["temperature_age"] = known.upstream["age"] = (
            LONGEST_AGE
        )
        return state[0]

    def advance(self, states: Floats, steps: ObservedSteps, kept: Ints | None = None) -> Floats:
        """(runs, kept, state): after each of these steps, which are in order; by default all."""
        return self._learn(states[:, : self.size].copy(), steps, kept)

    def after(self, states: Floats, steps: ObservedSteps) -> Floats:
        """(runs, state): after the last step."""
        states = states[:, : self.size].copy()
        self._learn(states, steps, np.empty(0, dtype=int))
        return states

    def replay(self, history: TrainingHistory, rows: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Part by part, the states from which a live cycle would have forecast at these rows, if
        the memory was blank when the history began. Each part says which of `rows` it holds."""
        state, done, open_steps = self.initial_state()[None], 0, self.site.open_steps
        revised = history.revised()
        settled = rows - revised[rows] * open_steps
        order = np.argsort(settled, kind="stable")
        for part in np.split(order, range(_ROWS_AT_ONCE, len(order), _ROWS_AT_ONCE)):
            kept, index = np.unique(settled[part], return_inverse=True)
            new = kept[kept >= done]
            passed = self.advance(state, history.steps[:, done : kept[-1] + 1], new - done)[0]
            passed = passed if len(new) == len(kept) else np.concatenate([state, passed])
            state, done, states = passed[-1:], kept[-1] + 1, passed[index]
            again = revised[rows[part]]
            states[again] = self.after(states[again], history.recent[rows[part][again]])
            yield part, states

    def _learn(self, states: Floats, steps: ObservedSteps, kept: Ints | None) -> Floats:
        count = steps.times.shape[1]
        kept = np.arange(count) if kept is None else kept
        slots, out = np.full(count, -1), np.empty((len(states), len(kept), self.size))
        slots[kept] = np.arange(len(kept))
        table = np.dstack(
            [steps.local, steps.flow, steps.rain, steps.temperature, steps.gauges, steps.upstream]
        )
        learn(
            states,
            np.ascontiguousarray(table),
            float(self.site.step),
            len(self.site.gauges),
            slots,
            out,
        )
        return out


def highest_days(flow: Any) -> Floats:
    """The peaks of the highest days, today included, highest first."""
    return -np.sort(-np.column_stack([flow["peaks"], flow["peak_today"]]), axis=1)[:, :-1]


def share_of_heaviest_rain(weather: Any) -> Floats:
    """From 0 to 1, as the rain of the last hours nears the heaviest that the sewer has known."""
    return np.asarray(weather["chains"][:, RAIN, STORM_STAGE] / (weather["heaviest"] + _DRIZZLE))


def flow_scale(known: Recollection) -> Floats:
    """The unit of the network's inputs and outputs; NaN before the first flow."""
    return np.where(known.flow["seen"] > 0, known.flow["scale"] + 1e-9, np.nan)
