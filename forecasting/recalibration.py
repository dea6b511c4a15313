"""When to train again. The live service and the hindcast follow this one policy."""

from dataclasses import dataclass

from forecasting.fitted import FittedModel
from forecasting.memory import Memory
from forecasting.site import DAY

CHECK_EVERY = DAY
"""The policy is asked at each multiple of this, after the forecast of that time."""


@dataclass(frozen=True)
class Schedule:
    every: int = 30 * DAY
    on_drift: bool = True


def due(
    now: int,
    schedule: Schedule,
    active: FittedModel | None,
    last_attempt: int | None,
    memory: Memory,
) -> str | None:
    """Why to train now, or None. `last_attempt` is the end of the latest training's data."""
    if active is None:
        return "there is no model"
    if now - max(active.trained_until, last_attempt or 0) >= schedule.every:
        return "scheduled"
    return None
