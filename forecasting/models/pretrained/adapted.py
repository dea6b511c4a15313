"""The pretrained network at one plant: fine-tuned on its history, once there is enough."""

from collections.abc import Iterator

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.models.pretrained.examples import drawn_rows, examples_from, joined, weighted
from forecasting.models.pretrained.inputs import network_inputs
from forecasting.models.pretrained.memory import Memory, flow_scale
from forecasting.models.pretrained.network import OUTPUTS, Examples, PretrainedNetwork
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.site import DAY, Site

_TUNED_FROM = 7 * DAY
_MOST_ROWS, _PASSES, _BATCH, _RATE = 10_000, 3, 128, 2e-4
_LEADS_PER_BATCH = 5
_MOST_ROWS_PER_DAY = 50
"""Short steps give more rows but no more storms, to be learnt by heart."""
_FOLD_BLOCK = 4 * DAY


def forecast(
    network: PretrainedNetwork,
    site: Site,
    states: Floats,
    outlook: Outlook,
    leads: Ints,
    precision: type = np.float64,
) -> Floats:
    """(issues, leads, quantiles and mean), in m3/h."""
    known = Memory(site).read(states)
    changes = network.predict(network_inputs(known, outlook, site, leads), precision)
    flow = known.flow["lags"][:, :1, None] + changes * flow_scale(known)[:, None, None]
    return np.asarray(np.maximum(flow, 0))


class FineTuning:
    """On the rows after `since`, and as many earlier ones, lest those be forgotten."""

    def __init__(self, history: TrainingHistory, leads: Ints, since: int = 0) -> None:
        self._history, self._leads = history, leads
        self._examples: Examples | None = None
        site, rng = history.site, np.random.default_rng(0)
        if (span := np.isfinite(history.flow).sum() * site.step) < _TUNED_FROM:
            return
        count = min(_MOST_ROWS, int(_MOST_ROWS_PER_DAY * span / DAY))
        rows, stands_for = drawn_rows(history.steps, site.step, count, rng)
        is_new = history.times[rows] > since
        kept = is_new | (rng.random(len(rows)) * (~is_new).sum() < is_new.sum())
        if not is_new.any():
            return
        rows, stands_for, later = rows[kept], stands_for[kept], history.ahead(history.flow)
        order, parts = [], []
        for part, states in Memory(site).replay(history, rows):
            outlook, flow = history.outlook[rows[part]], later[rows[part, None], leads - 1]
            parts.append(examples_from(site, states, outlook, leads, flow).halved())
            order.append(part)
        drawn = np.concatenate(order)
        self._times = history.times[rows[drawn]]
        self._examples = weighted(joined(parts), history.wet[rows[drawn]], stands_for[drawn])

    def tuned(
        self, network: PretrainedNetwork, without_fold: int | None = None
    ) -> PretrainedNetwork:
        if (examples := self._examples) is None:
            return network
        rng, rows = np.random.default_rng(0), np.arange(len(self._times))
        if without_fold is not None:  # nor any row that shares an outcome with it
            shifts = np.array([-1, 0, 1]) * self._history.site.horizon
            rows = rows[~self._in_fold(self._times[:, None] + shifts, without_fold).any(axis=1)]

        def batches() -> Iterator[Examples]:
            while True:
                leads = rng.permutation(len(self._leads))[:_LEADS_PER_BATCH]
                yield examples.rows(rng.choice(rows, _BATCH)).at_leads(leads)

        return network.trained(batches(), _PASSES * len(rows) // _BATCH, _RATE, 0).rounded()

    def held_out(self, network: PretrainedNetwork, rows: Ints) -> Floats:
        """`forecast` at these rows, by `network` as tuned on the other half of the history."""
        history, site, leads = self._history, self._history.site, self._leads
        tuned = [self.tuned(network, fold) for fold in range(2)]
        flows = np.empty((len(rows), len(leads), OUTPUTS), dtype=np.float32)
        for part, states in Memory(site).replay(history, rows):
            for fold, own in enumerate(tuned):
                if (inside := self._in_fold(history.times[rows[part]], fold)).any():
                    outlook = history.outlook[rows[part[inside]]]
                    flows[part[inside]] = forecast(
                        own, site, states[inside], outlook, leads, np.float32
                    )
        return flows

    def _in_fold(self, times: Ints, fold: int) -> Bools:
        return times // max(_FOLD_BLOCK, 4 * self._history.site.horizon) % 2 == fold
