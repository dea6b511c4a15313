"""Outflows that draw all basins towards one filling: the fallback, as it needs no forecast."""

import numpy as np

from forecasting.arrays import Floats
from forecasting.control.dora import outflow_limit
from forecasting.site import Network


def equal_filling(
    network: Network, stored: Floats, runoff: Floats, capacity: float, hours: float
) -> Floats:
    """m3/h from each basin, to bring all to the same share of their volume within `hours`, while
    the plant takes all that it can. `runoff` is each node's own, and is taken to last."""
    basins, volumes = network.basins, np.array([basin.volume for basin in network.basins])
    is_last = np.equal(network.receivers, len(basins))
    limits = np.array([outflow_limit(b, held) for b, held in zip(basins, stored, strict=True)])
    room = max(capacity - runoff[-1], 0.0)
    remaining = stored.sum() + (runoff[:-1].sum() - min(room, limits[is_last].sum())) * hours
    excess = (stored - volumes * np.clip(remaining / volumes.sum(), 0, 1)) / hours
    inflows, outflows = runoff.copy(), np.empty(len(basins))
    for node, (basin, receiver) in enumerate(zip(basins, network.receivers, strict=True)):
        outflows[node] = np.clip(inflows[node] + excess[node], 0, basin.max_outflow)
        inflows[receiver] += min(outflows[node], limits[node])
    # The plant is given all that it can take, and no more; the fuller basins come first.
    for node in sorted(
        np.flatnonzero(is_last).tolist(), key=lambda node: -excess[node] / volumes[node]
    ):
        spare = room - outflows[is_last].sum()
        outflows[node] = min(outflows[node] + max(spare, 0), basins[node].max_outflow)
    outflows[is_last] *= min(1.0, room / max(outflows[is_last].sum(), 1e-9))
    fillings = stored / volumes
    for node in reversed(range(len(basins))):  # emptier basins hold back for a fuller one below
        above = np.equal(network.receivers, node)
        emptier = above & (fillings < fillings[node])
        spare = min(outflows[node], limits[node]) - runoff[node] - excess[node]
        spare -= np.minimum(outflows, limits)[above & ~emptier].sum()
        outflows[emptier] *= np.clip(spare / max(outflows[emptier].sum(), 1e-9), 0, 1)
    return outflows
