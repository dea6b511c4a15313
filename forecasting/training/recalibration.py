"""When to train again. The live service and the hindcast follow this one policy."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forecasting.issuing.calibration import SKILL_MEMORY
from forecasting.issuing.cycle_state import CycleState
from forecasting.issuing.fitted_model import FittedModel
from forecasting.models.held_out import HeldOutForecasts
from forecasting.observations.history import TrainingHistory
from forecasting.scores.verification import index_leads
from forecasting.site import DAY

CHECK_EVERY = DAY
"""The policy is asked at each multiple of this, after the forecast of that time."""
_SHORTEST_WAIT = 7 * DAY
_SELDOM, _MARGIN = 0.03, 0.05
_RECENT = 90 * DAY


@dataclass(frozen=True)
class Schedule:
    every: int = 30 * DAY
    on_drift: bool = True


def low_skill(held_out: HeldOutForecasts, history: TrainingHistory) -> float | None:
    """A level that the running persistence index has lately seldom fallen to."""
    site, rows = history.site, held_out.rows(history)
    observed = history.ahead(history.flow)[rows][:, index_leads(site)]
    errors = np.stack([observed - held_out.mean, observed - history.flow[rows, None]]) ** 2
    was_forecast = np.where(np.isfinite(held_out.mean[:, 0]), np.arange(len(rows)), 0)
    errors = errors[:, np.maximum.accumulate(was_forecast)]
    errors = errors[:, np.isfinite(errors).all(axis=(0, 2))].sum(axis=2)
    running = pd.DataFrame(errors.T).ewm(alpha=site.step / SKILL_MEMORY).mean().to_numpy().T
    running = running[:, min(site.steps_in(SKILL_MEMORY), errors.shape[1] // 2) :]
    running = running[:, -site.steps_in(_RECENT) :]
    error, reference = running[:, running[1] > 0]
    return float(np.quantile(1 - error / reference, _SELDOM) - _MARGIN) if len(error) else None


def drifted(active: FittedModel, cycle_state: CycleState) -> bool:
    """Whether live skill has fallen below what the model's held-out forecasts led one to expect."""
    skill = cycle_state.live_skill()
    return skill is not None and active.drift_below is not None and skill < active.drift_below


def due(
    now: int,
    schedule: Schedule,
    active: FittedModel | None,
    last_attempt: int | None,
    cycle_state: CycleState,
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
    if schedule.on_drift and drifted(active, cycle_state):
        return "drift"
    return None
