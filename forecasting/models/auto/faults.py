"""A history with made-up faults, so that the learners have met each before it happens live."""

from dataclasses import replace

import numpy as np

from forecasting.arrays import Bools, Ints
from forecasting.observations.history import TrainingHistory
from forecasting.observations.steps import RAIN_FADES_IN, ObservedSteps
from forecasting.site import HOUR, MINUTE

_SPELL = 9 * HOUR
_LATEST_RAIN = 30 * MINUTE


def with_faults(history: TrainingHistory) -> TrainingHistory:
    """Spells of silent sensors and absent rain forecasts; elsewhere, rain that arrives late."""
    site, rng = history.site, np.random.default_rng(0)

    def spells(share: float, length: int = _SPELL) -> Bools:
        index = (history.times - history.times[0]) // length
        return (rng.random(index[-1] + 1) < share)[index]

    no_rain, no_flow = spells(0.3), spells(0.03, 2 * HOUR) | spells(0.02, site.step)
    no_upstream = np.zeros((len(history), len(site.upstream)), dtype=bool)
    for column in no_upstream.T:
        column[:] = spells(0.3)

    def silenced(steps: ObservedSteps) -> ObservedSteps:
        rows = np.maximum(steps.times - history.times[0], 0) // site.step
        return replace(
            steps,
            flow=np.where(no_flow[rows], np.nan, steps.flow),
            upstream=np.where(no_upstream[rows], np.nan, steps.upstream),
            rain=np.where(no_rain[rows], 0.0, steps.rain),
            rain_missing=steps.rain_missing | no_rain[rows],
        )

    latest = min(site.steps_in(_LATEST_RAIN), site.open_steps - 1)
    late = rng.integers(0, latest + 1, len(history))
    reach = np.where(spells(0.4), 0, rng.integers(1, 2 * site.leads, len(history)))
    ahead = history.outlook.rain
    if history.future_rain != "none":
        ahead = np.where(np.arange(site.leads) < reach[:, None], ahead, np.nan)
    return replace(
        history,
        steps=silenced(history.steps),
        recent=_with_late_rain(silenced(history.recent), late, site.step),
        outlook=replace(history.outlook, rain=ahead),
    )


def _with_late_rain(recent: ObservedSteps, late: Ints, step: int) -> ObservedSteps:
    """Each run's last `late` steps of rain, replaced by the guess that a live cycle makes."""
    newest = recent.rain.shape[1] - 1 - late[:, None]
    age = np.arange(recent.rain.shape[1]) - newest
    guess = np.take_along_axis(recent.rain, newest, axis=1) * np.exp(-age * step / RAIN_FADES_IN)
    return replace(
        recent,
        rain=np.where(age > 0, guess, recent.rain),
        rain_missing=recent.rain_missing | (age > 0),
    )
