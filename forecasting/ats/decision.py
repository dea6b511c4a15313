"""The one decision: evidence in, and the advice with its ground out. All else only renders it."""

import math
from typing import NamedTuple

import numpy as np

from forecasting.arrays import Bools, Floats, Ints, scalar_kernel
from forecasting.ats.chance import AlertLevels
from forecasting.issued import Ground
from forecasting.site import AtsRules

_NEVER = -math.inf
_UNKNOWN_RAIN_FACTOR = 2


class AlertState(NamedTuple):
    """What the decision remembers. Times are epoch seconds."""

    active: bool = False
    calm_since: float = math.nan
    changed_at: float = _NEVER
    """When ATS was last advised, or released."""
    decided_at: float = math.inf
    last_sign: float = _NEVER
    """Of a storm: the last rain or high reading."""

    def later_by(self, seconds: float) -> "AlertState":
        return AlertState(self.active, *(time + seconds for time in self[1:]))


class Evidence(NamedTuple):
    """For each issue time. Doubt can take evidence of low flow away, but never of high flow."""

    sustained: Bools
    """The newest readings have been above the threshold for `ats.sustain`, doubted or not."""
    last_high: Floats
    last_rain: Floats
    rain_known: Bools
    heard: Bools
    """Inflow readings are coming, however late."""
    sound: Bools
    """The inflow is fresh and good."""
    still: Bools
    """Its readings have begun to run flat, as those of a meter that has just died."""
    reading_above: Bools
    step_above: Bools
    confirmed_low: Bools
    """The newest reading is good, below the threshold, and not overdue."""
    modelled: Bools
    chance: Floats
    """0 where the forecast cannot be trusted."""
    may_cross: Bools
    """Some step within the horizon has a fair chance of being above the threshold."""


class Advice(NamedTuple):
    ground: Ints
    valid: Bools
    held_until: Floats
    """When a wait ends if nothing changes: for release, for evidence, or at rest. Else NaN."""

    @property
    def active(self) -> Bools:
        return self.ground >= Ground.FORECAST


class _Limits(NamedTuple):
    raise_at: float
    surge_at: float
    release_at: float
    release_after: float
    least_alert: float
    min_rest: float
    hold: float


def decide(
    state: AlertState, levels: AlertLevels, rules: AtsRules, times: Ints, evidence: Evidence
) -> tuple[Advice, AlertState]:
    """The advice at each time, and the state after the last."""
    if levels.by_rule:
        evidence = evidence._replace(
            modelled=np.zeros(len(times), bool), chance=np.zeros(len(times))
        )
    limits = (
        levels.raise_probability,
        max(levels.raise_probability, levels.surge_probability),
        levels.release_probability,
        levels.release_after,
        rules.activation + rules.min_run,
        rules.min_rest,
        rules.hold_without_flow,
    )
    count = len(times)
    advice = Advice(np.empty(count, np.int64), np.empty(count, bool), np.full(count, np.nan))
    after = _decide(
        AlertState(bool(state.active), *map(float, state[1:])),
        _Limits(*map(float, limits)),
        times.astype(np.float64),
        Evidence._make(map(np.ascontiguousarray, evidence)),
        advice,
    )
    return advice, after


@scalar_kernel
def _decide(
    state: AlertState, limits: _Limits, times: Floats, e: Evidence, advice: Advice
) -> AlertState:
    active, calm_since, changed_at, decided_at, last_sign = state
    ground, valid, held_until = advice
    for i, now in enumerate(times):
        if now - decided_at >= limits.hold:  # what was known before so long a pause says nothing
            active, calm_since, changed_at = False, np.nan, _NEVER
        decided_at, changed_at = now, min(changed_at, now)
        last_sign = min(max(last_sign, e.last_high[i], e.last_rain[i]), now)

        high = e.sustained[i] and now - e.last_high[i] < limits.hold
        # High flow that no forecast saw coming is often a pump's spike, which soon shows.
        expected = e.chance[i] >= (limits.surge_at if e.step_above[i] else limits.raise_at)
        risen = e.step_above[i] and e.sound[i] and not e.modelled[i]
        rested = now - changed_at >= limits.min_rest
        if not active and (high or ((expected or risen) and rested)):
            active, changed_at = True, now

        valid[i] = e.sound[i] and not (active and e.still[i] and not e.reading_above[i])
        low = valid[i] and not (high or e.step_above[i])
        if not (active and low and e.chance[i] < limits.release_at):
            calm_since = np.nan
        elif not calm_since <= now:
            calm_since = now
        release_at = max(calm_since + limits.release_after, changed_at + limits.least_alert)
        wait = limits.hold * (1 if e.rain_known[i] else _UNKNOWN_RAIN_FACTOR)
        lapse_at = max(last_sign, changed_at) + wait
        if calm_since <= now and now >= release_at and e.confirmed_low[i]:
            active, calm_since, changed_at = False, np.nan, now
        elif active and not valid[i] and now >= lapse_at and e.chance[i] < limits.raise_at:
            active, changed_at, valid[i] = False, _NEVER, False

        if active and high and e.heard[i]:
            ground[i] = Ground.HIGH_FLOW
        elif active and e.chance[i] >= limits.raise_at:
            ground[i] = Ground.FORECAST
        elif active and not valid[i]:
            ground[i], held_until[i] = Ground.HELD, lapse_at
        elif active and e.reading_above[i]:
            ground[i] = Ground.RISEN if risen else Ground.STILL_HIGH
        elif active and calm_since <= now:
            ground[i], held_until[i] = Ground.EASING, max(release_at, now)
        elif active:
            ground[i] = Ground.LINGERING
        elif not valid[i]:
            ground[i] = Ground.UNKNOWN
        elif e.reading_above[i]:
            ground[i] = Ground.SURGE
        elif expected and not rested:
            ground[i], held_until[i] = Ground.RESTING, changed_at + limits.min_rest
        else:
            ground[i] = Ground.WATCH if e.may_cross[i] else Ground.CLEAR
    return AlertState(active, calm_since, changed_at, decided_at, last_sign)
