"""Forecast a past period as the service would have, retraining as it would have."""

from dataclasses import dataclass

import numpy as np

from forecasting.errors import TrainingError
from forecasting.forecaster import Forecaster
from forecasting.issued import Issued
from forecasting.memory import Memory
from forecasting.models.base import Json, Workshop
from forecasting.recalibration import CHECK_EVERY, Schedule, due
from forecasting.record import Record
from forecasting.site import Site
from forecasting.training import Recipe, train


@dataclass(frozen=True)
class Hindcast:
    issued: Issued
    trainings: list[Json]
    """One entry for each attempt: `time`, `cause`, `activated` and `reason`."""


def hindcast(
    record: Record,
    site: Site,
    recipe: Recipe,
    start: int,
    end: int,
    schedule: Schedule | None = None,
    workshop: Workshop | None = None,
) -> Hindcast:
    """Train on what precedes `start`, then issue at every step end in [start, end).
    Without a schedule the first model stays."""
    workshop = workshop or Workshop()
    times = np.arange(-(-start // site.step) * site.step, end, site.step)
    active = train(record, site, recipe, start, workshop=workshop.part(0, 0.3)).fitted
    forecaster, memory, last_attempt = Forecaster(site, active), Memory(), start
    parts, trainings = [], []
    for day in np.split(times, np.flatnonzero(times[:-1] % CHECK_EVERY == 0) + 1):
        part, memory = forecaster.issue(record, memory, day)
        parts.append(part)
        now = int(day[-1])
        workshop.progress(0.3 + 0.7 * (now - start) / (end - start), "forecasting")
        cause = schedule and now < times[-1] and due(now, schedule, active, last_attempt, memory)
        if not cause:
            continue
        last_attempt = now
        try:
            result = train(record, site, recipe, now, active, Workshop(map=workshop.map), True)
        except TrainingError as error:
            trainings.append(
                {"time": now, "cause": cause, "activated": False, "reason": str(error)}
            )
            continue
        trainings.append({"time": now, "cause": cause, "activated": result.wins} | result.decision)
        if result.wins:
            active, memory = result.fitted, memory.for_new_model()
            forecaster = Forecaster(site, active)
    return Hindcast(Issued.join(parts), trainings)
