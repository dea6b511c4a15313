"""Forecast a past period as the service would have, retraining as it would have."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from forecasting.arrays import Ints, Json
from forecasting.errors import TrainingError
from forecasting.issued import IssuedForecasts
from forecasting.issuing.cycle_state import CycleState
from forecasting.issuing.fitted_model import FittedModel
from forecasting.issuing.forecaster import Forecaster
from forecasting.models.base import Executor
from forecasting.moved import takes_former_keywords
from forecasting.observations.record import InputRecord
from forecasting.site import Site
from forecasting.training.recalibration import CHECK_EVERY, Schedule, due
from forecasting.training.trainer import Recipe, Training, train

Progress = Callable[[float, str], None]
RunTraining = Callable[[Callable[..., Training], Progress], Training]
"""Calls `work(executor=...)`, here or elsewhere."""
_FIRST_TRAINING_SHARE = 0.3


@dataclass(frozen=True)
class Hindcast:
    issued: IssuedForecasts
    trainings: list[Json]
    """One entry for each attempt: `time`, `cause`, `activated` and `reason`."""


@takes_former_keywords
def hindcast(
    record: InputRecord,
    site: Site,
    recipe: Recipe,
    start: int,
    end: int,
    schedule: Schedule | None = None,
    executor: Executor | None = None,
) -> Hindcast:
    """Train on what precedes `start`, then issue at every step end in [start, end).
    Without a schedule the first model stays."""
    lent = executor or Executor()

    def run_here(work: Callable[..., Training], progress: Progress) -> Training:
        return work(executor=Executor(progress, lent.map))

    run = Hindcaster(site, recipe, start, end, schedule, run_here, lent.progress)
    times = np.arange(site.next_step_end(start), end, site.step)
    return Hindcast(IssuedForecasts.collect(run.issue(record, times), len(times)), run.trainings)


class Hindcaster:
    """`hindcast`, stretch by stretch, keeping nothing of what it has issued."""

    def __init__(
        self,
        site: Site,
        recipe: Recipe,
        start: int,
        end: int,
        schedule: Schedule | None,
        run_training: RunTraining,
        progress: Progress,
    ) -> None:
        self.site = replace(site, network=None)  # what its gates would have done is unknown
        self.recipe, self.start, self.end = recipe, start, end
        self.trainings: list[Json] = []
        self._schedule, self._run_training, self._progress = schedule, run_training, progress
        self._active: FittedModel | None = None
        self._cycle_state, self._last_attempt = CycleState(), start

    def issue(self, record: InputRecord, times: Ints) -> Iterator[IssuedForecasts]:
        """At the step ends that follow the last call's. `record` need only hold what these
        forecasts, and a training at any of their times, would read."""
        site, share = self.site, _FIRST_TRAINING_SHARE
        if self._active is None:
            work = partial(train, record, site, self.recipe, self.start)
            first = self._run_training(work, Executor(self._progress).part(0, share).progress)
            self._active = first.fitted
        forecaster = Forecaster(site, self._active)
        for day in np.split(times, np.flatnonzero(times[:-1] % CHECK_EVERY < site.step) + 1):
            for part, cycle_state in forecaster.issue_in_batches(record, self._cycle_state, day):
                self._cycle_state = cycle_state
                yield part
            now = int(day[-1])
            done = (now - self.start) / (self.end - self.start)
            self._progress(share + (1 - share) * done, "forecasting")
            is_checked = now % CHECK_EVERY < site.step and now + site.step < self.end
            if is_checked and (winner := self._recalibrate(record, self._active, now)):
                self._active, self._cycle_state = winner, self._cycle_state.for_new_model()
                forecaster = Forecaster(site, winner)

    def _recalibrate(
        self, record: InputRecord, active: FittedModel, now: int
    ) -> FittedModel | None:
        """A new model, if one was due and has won."""
        schedule = self._schedule
        cause = schedule and due(now, schedule, active, self._last_attempt, self._cycle_state)
        if not cause:
            return None
        self._last_attempt, attempt = now, {"time": now, "cause": cause}
        work = partial(train, record, self.site, self.recipe, now, active, scheduled=True)
        try:
            result = self._run_training(work, Executor().progress)
        except TrainingError as error:
            self.trainings.append(attempt | {"activated": False, "reason": str(error)})
            return None
        self.trainings.append(attempt | {"activated": result.wins} | result.decision)
        return result.fitted if result.wins else None
