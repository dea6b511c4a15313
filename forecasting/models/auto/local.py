"""The part of `auto` that knows only this plant: its learners, and the families that help them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from forecasting.arrays import Floats, Json
from forecasting.models.auto import families
from forecasting.models.auto.families import Member
from forecasting.models.auto.learner_blend import LearnerBlend, RootForecast
from forecasting.models.auto.options import LEARNERS, AutoOptions
from forecasting.models.auto.telling_rows import telling_rows
from forecasting.models.auto.tracker import Tracker
from forecasting.models.base import Executor
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import DAY, Site

_SELECT_MEMBERS_FROM = 90 * DAY
_SELECT_MEMBERS_EVERY = 180 * DAY
_FORECASTS_TO_LEARN_FROM = 7 * DAY


@dataclass(frozen=True)
class MemberSelection:
    """The last time that the families were tried as members."""

    time: int | None = None
    left_out: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class LocalBlend:
    """Its forecasts are (issues, knots, quantiles and mean), in m3/h."""

    learners: LearnerBlend
    members: list[Member]
    selection: MemberSelection
    gauge_weights: list[float]
    """Empty if the gauges count alike."""

    @classmethod
    def fit(
        cls,
        history: TrainingHistory,
        options: AutoOptions,
        gauge_weights: list[float],
        start: Self | None,
        executor: Executor,
    ) -> tuple[Self, Floats]:
        """Also gives the learners' held-out forecast at each telling row."""
        site, now = history.site, int(history.times[-1])
        steps, recent = (_weighed(part, gauge_weights) for part in (history.steps, history.recent))
        history = replace(history, steps=steps, recent=recent)
        learners, roots = LearnerBlend.fit(
            history, options.allowed, start.learners if start else None, executor.part(0, 0.6)
        )
        held_out = _in_flow(roots, learners.encoder.tracker)
        members, selection = [], MemberSelection()
        if start and start._keeps_members(site, options, now):
            members, selection = start.members, start.selection
        elif families.offered(options) and (
            np.isfinite(history.flow).sum() * site.step >= _SELECT_MEMBERS_FROM
            or "network" not in options.allowed
        ):
            means = np.full((len(history), held_out.shape[1]), np.nan)
            means[telling_rows(history).rows] = held_out[..., -1]
            members, left_out = families.select_members(
                history, means, history.recent.wet[:, -1], options, executor.part(0.6, 1)
            )
            selection = MemberSelection(now, left_out)
        members = families.refitted(members, history, options)
        return cls(learners, members, selection, gauge_weights), held_out

    def _keeps_members(self, site: Site, options: AutoOptions, now: int) -> bool:
        tried = {member.name for member in self.members} | set(self.selection.left_out)
        return (
            self.selection.time is not None
            and now - self.selection.time < _SELECT_MEMBERS_EVERY
            and tried == set(families.offered(options))
            and site.inputs == self.tracker.site.inputs
        )

    @property
    def tracker(self) -> Tracker:
        return self.learners.encoder.tracker

    @property
    def knows_rain_forecasts(self) -> bool:
        return self.learners.experience[-1] * self.tracker.site.step >= _FORECASTS_TO_LEARN_FROM

    def shares(self) -> dict[str, Floats]:
        """Each member's, as (dry and wet, knots)."""
        left = 1 - sum(member.share for member in self.members)
        shares = {name: left * self.learners.weights[..., k] for k, name in enumerate(LEARNERS)}
        return shares | {member.name: member.share for member in self.members}

    def to_json(self) -> Json:
        return {
            "core": self.learners.to_json(),
            "members": [member.to_json() for member in self.members],
            "audition": vars(self.selection),
            "gauge_weights": self.gauge_weights,
        }

    @classmethod
    def from_json(cls, stored: Json, site: Site) -> Self:
        return cls(
            LearnerBlend.from_json(stored["core"], site),
            [Member.from_json(member, site) for member in stored["members"]],
            MemberSelection(**stored["audition"]),
            stored["gauge_weights"],
        )

    @cached_property
    def _edges(self) -> list[int]:
        """Where each member's state begins, and the last one's ends."""
        sizes = [len(member.initial_state()) for member in self.members]
        return [int(edge) for edge in np.cumsum([self.tracker.size, *sizes])]

    def _by_member(self, states: Floats) -> list[tuple[Member, Floats]]:
        return list(zip(self.members, np.split(states, self._edges, axis=1)[1:-1], strict=True))

    def initial_state(self) -> Floats:
        others = [member.initial_state() for member in self.members]
        return np.concatenate([self.tracker.initial_state(), *others])

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        steps = _weighed(steps, self.gauge_weights)
        others = [member.advance(own, steps) for member, own in self._by_member(states)]
        return np.concatenate([self.tracker.advance(states, steps), *others], axis=2)

    def forecast(self, states: Floats, outlook: Outlook) -> Floats:
        tracked = self.tracker.read(states)
        mean, quantiles = self.learners.forecast(tracked, outlook)
        own = self.tracker.flow(mean)
        pull = np.zeros_like(own)
        for member, state in self._by_member(states):
            share = member.share[tracked.wet.astype(int)]
            pull += share * np.nan_to_num(member.expected(state, outlook) - own)
        shift = self.tracker.root(own + pull) - self.tracker.root(own)
        return _in_flow(RootForecast(mean + shift, quantiles + shift[..., None]), self.tracker)


def _in_flow(roots: RootForecast, tracker: Tracker) -> Floats:
    return tracker.flow(np.dstack([roots.quantiles, roots.mean]))


def _weighed(steps: ObservedSteps, gauge_weights: list[float]) -> ObservedSteps:
    if len(gauge_weights) < 2:
        return steps
    weights = np.isfinite(steps.gauges) * gauge_weights
    rain = (np.nan_to_num(steps.gauges) * weights).sum(axis=2) / (weights.sum(axis=2) + 1e-30)
    return replace(steps, rain=np.where(steps.rain_missing, steps.rain, rain))
