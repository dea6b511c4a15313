"""Issue times to learn from, with what followed them."""

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.models.pretrained.inputs import Inputs, network_inputs
from forecasting.models.pretrained.memory import Memory, flow_scale
from forecasting.models.pretrained.network import Examples
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import HOUR, Site

DRY, WET, STORM = range(3)
_EMPHASIS = np.array([1.0, 2.5, 6.0])


def drawn_rows(
    steps: ObservedSteps, step: int, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """About `count` rows of one run, in order, with wet ones favoured; and how many rows each
    stands for, as a multiple of the mean. No row is chosen for what followed it."""
    flow, dry_spell = steps.flow[0], steps.dry_spell[0]
    is_high = flow > np.nanquantile(flow, 0.97)
    favour = _EMPHASIS[np.where((dry_spell <= HOUR) | is_high, STORM, steps.wet[0])]
    favour *= np.cumsum(np.isfinite(flow)) * step >= 6 * HOUR
    chances = np.minimum(1, favour * count / favour.sum())
    rows = np.flatnonzero(rng.random(len(flow)) < chances)
    return rows, chances[rows].mean() / chances[rows]


def examples_from(
    site: Site, states: Floats, outlook: Outlook, leads: Ints, later: Floats
) -> Examples:
    """`later` is the flow at those leads. The weights are still to be set."""
    known = Memory(site).read(states)
    changes = (later - known.flow["lags"][:, :1]) / flow_scale(known)[:, None]
    inputs = network_inputs(known, outlook, site, leads)
    return Examples(inputs, changes.astype(np.float32), np.ones(changes.shape, np.float32))


def weighted(examples: Examples, wet: Bools, stands_for: Floats) -> Examples:
    """So that dry and wet weather, and near and far leads, all count in the loss."""
    sizes = np.ma.masked_invalid(np.abs(examples.changes - examples.inputs.guides[..., 0]))
    typical = np.empty(sizes.shape)
    overall = sizes.mean(axis=0).filled(1)
    for rows in (wet, ~wet):
        own = np.ma.filled(sizes[rows].mean(axis=0), 0) if rows.sum() > 20 else overall
        typical[rows] = 0.75 * own + 0.25 * overall
    typical = np.sqrt(typical * typical.mean(axis=1, keepdims=True)) + 0.02
    return examples._replace(weights=(np.sqrt(stands_for)[:, None] / typical).astype(np.float32))


def joined(parts: list[Examples]) -> Examples:
    inputs, changes, weights = zip(*parts, strict=True)
    columns = (np.concatenate(column) for column in zip(*inputs, strict=True))
    return Examples(Inputs(*columns), np.concatenate(changes), np.concatenate(weights))
