"""Carry the memory's regression on routed rain forward to each lead."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints
from forecasting.models.pretrained.layout import (
    CHAIN_OF_TERM,
    HALF_SATURATED,
    MELT,
    RAIN,
    STAGE_OF_TERM,
    STAGES,
    TERMS,
    USUAL_GAINS,
)
from forecasting.models.pretrained.learning import route
from forecasting.models.pretrained.memory import Recollection, flow_scale
from forecasting.observations.outlook import Outlook
from forecasting.site import HOUR


@lru_cache(16)
def _routing(step: int, leads: int) -> tuple[Floats, Floats]:
    """What a chain holds at each lead: (leads, stage now, stage then) for each mm/h in it now, and
    (leads, stage) for 1 mm/h that falls in the first step."""
    chain = np.eye(STAGES + 1)[:, :STAGES].copy()
    for row, water in zip(chain, np.eye(STAGES + 1)[-1], strict=True):
        route(row, water, step)
    powers = [np.eye(STAGES)]
    while len(powers) <= leads:
        powers.append(powers[-1] @ chain[:-1])
    return np.array(powers[1:]), chain[-1] @ np.array(powers[:-1])


class ExpectedRunoff(NamedTuple):
    """The regression's runoff at each lead."""

    receding: Floats
    """If no more rain falls."""
    if_rain_lasts: Floats
    """What the rain of now adds, if it fades in an hour or two."""
    of_forecast: Floats
    gain: Floats
    """What 1 mm/h from now on would add."""
    gains_by_speed: Floats
    flow_by_speed: Floats
    """Now."""

    @classmethod
    def of(cls, known: Recollection, outlook: Outlook, step: int, leads: Ints) -> "ExpectedRunoff":
        powers, pulse = _routing(step, outlook.rain.shape[1])
        chains, count = known.weather["chains"], len(outlook.rain)
        gains = known.runoff["gains"][:, :TERMS] + flow_scale(known)[:, None] * USUAL_GAINS
        spread = powers[leads - 1].transpose(1, 0, 2).reshape(STAGES, -1)
        later = (chains.reshape(-1, STAGES) @ spread).reshape(count, 3, len(leads), STAGES)
        held = later.transpose(0, 2, 1, 3)[:, :, CHAIN_OF_TERM, STAGE_OF_TERM]
        wetness = chains[:, RAIN, -3:-1].sum(axis=1) + chains[:, MELT, -3]
        shares = np.column_stack([np.ones(count), 2 * wetness / (0.4 + wetness), np.zeros(count)])

        # (steps ahead, leads, terms): what rain in each coming step leaves in each term.
        elapsed = leads - 1 - np.arange(leads[-1])[:, None]
        response = (pulse[elapsed] * (elapsed >= 0)[..., None])[..., STAGE_OF_TERM]

        def flow(rates: Floats) -> Floats:
            added = np.tensordot(rates, response, 1) * shares[:, None, CHAIN_OF_TERM]
            water = held + added
            return np.einsum("ilk,ik->il", water / (1 + water / HALF_SATURATED), gains)

        hours = np.arange(1, leads[-1] + 1) * step / HOUR
        receding = flow(np.zeros((1, leads[-1])))
        lasting = chains[:, RAIN, :1] * np.exp(-hours / 1.5)
        forecast = np.nan_to_num(outlook.rain[:, : leads[-1]]).clip(0) * (HOUR / step)
        speeds = np.eye(4)[np.digitize(STAGE_OF_TERM, [3, 6, 10])]
        return cls(
            receding,
            flow(lasting) - receding,
            flow(forecast) - receding if forecast.any() else np.zeros_like(receding),
            flow(np.ones((1, leads[-1]))) - receding,
            (gains * shares[:, CHAIN_OF_TERM]) @ speeds,
            (gains * known.runoff["terms"][:, :TERMS]) @ speeds,
        )
