"""When to train again. The live service and the hindcast follow this one policy."""

from dataclasses import dataclass

from forecasting.fitted import FittedModel
from forecasting.memory import Memory
from forecasting.site import DAY

CHECK_EVERY = DAY
"""The policy is asked at each multiple of this, after the forecast of that time."""
_SHORTEST_WAIT = 7 * DAY


@dataclass(frozen=True)
class Schedule:
    every: int = 30 * DAY
    on_drift: bool = True


def drifted(active: FittedModel, memory: Memory) -> bool:
    """Whether live skill has fallen below what the model's held-out forecasts led one to expect."""
    skill = memory.live_skill()
    return skill is not None and active.drift_below is not None and skill < active.drift_below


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
    age, waited = now - active.trained_until, now - max(active.trained_until, last_attempt or 0)
    # After a challenger has lost, the next comes sooner: the active model is not getting younger.
    if age >= schedule.every and waited >= min(
        schedule.every, max(schedule.every // 3, _SHORTEST_WAIT)
    ):
        return "scheduled"
    if waited < _SHORTEST_WAIT:
        return None
    if age >= (active.trained_until - active.trained_from) / 2:
        return "the history has grown by half"
    if schedule.on_drift and drifted(active, memory):
        return "drift"
    return None
