"""The other model families, as members that must earn a share of the blend."""

import logging
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from forecasting.arrays import Bools, Floats, Json
from forecasting.errors import StoredModelError, TrainingError
from forecasting.models import family
from forecasting.models.auto.blend import blend_weights
from forecasting.models.auto.features import knots
from forecasting.models.auto.options import LEARNERS, PRETRAINED, AutoOptions
from forecasting.models.base import Executor, Model, Options
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import DAY, Site

_HELD_OUT_SHARE = 0.35
_LEAST_GAIN = 0.01
_RECOVERY = 2 * DAY

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Member:
    """A family that fails is passed over, and its share goes back to the learners."""

    name: str
    model: Model
    share: Floats
    """(dry and wet, knots)"""

    def initial_state(self) -> Floats:
        """The time from which it is trusted, then the family's own state."""
        return np.concatenate([[0.0], self.model.initial_state()])

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        after = np.empty((*steps.times.shape, states.shape[1]))
        try:
            after[..., 1:] = self.model.advance(np.ascontiguousarray(states[:, 1:]), steps)
            after[..., 0] = states[:, :1]
        except Exception:
            logger.exception("%s: %s failed to advance", self.model.site.name, self.name)
            after[..., 1:], after[..., 0] = self.model.initial_state(), steps.times + _RECOVERY
        return after

    def expected(self, states: Floats, outlook: Outlook) -> Floats:
        """At the knots; NaN where it has nothing to say."""
        columns = knots(self.model.site) - 1
        try:
            flow = self.model.expected(np.ascontiguousarray(states[:, 1:]), outlook)[:, columns]
        except Exception:
            logger.exception("%s: %s failed to forecast", self.model.site.name, self.name)
            return np.full((len(states), len(columns)), np.nan)
        return np.where(np.isfinite(flow) & (outlook.times[:, :1] > states[:, :1]), flow, np.nan)

    def to_json(self) -> Json:
        return {
            "name": self.name,
            "format": self.model.format,
            "parameters": self.model.parameters(),
            "share": self.share.tolist(),
        }

    @classmethod
    def from_json(cls, stored: Json, site: Site) -> Self:
        model_type = family(stored["name"])
        if stored["format"] > model_type.format:
            raise StoredModelError(f"its {stored['name']} member was stored by a later release")
        model = model_type.restore(site, model_type.upgrade(stored["parameters"], stored["format"]))
        return cls(stored["name"], model, np.array(stored["share"], dtype=float))


def offered(options: AutoOptions) -> list[str]:
    return [name for name in options.allowed if name not in (PRETRAINED, *LEARNERS)]


def _options(name: str, options: AutoOptions) -> Options:
    return family(name).options_type(**options.member_options.get(name, {}))


def select_members(
    history: TrainingHistory, learners: Floats, wet: Bools, options: AutoOptions, executor: Executor
) -> tuple[list[Member], dict[str, str]]:
    """Fit each family on the earlier history, and weigh it on the later against `learners`, their
    held-out flow at the knots. Returns those that earn a share, and why the others do not."""
    names, split = offered(options), history.split(_HELD_OUT_SHARE)
    columns, wet = knots(history.site) - 1, wet[split:]
    observed = history.ahead(history.flow)[split:, columns]
    models, errors, left_out = {}, {"learners": learners[split:] - observed}, {}
    for k, name in enumerate(names):
        part = executor.part(k / len(names), (k + 1) / len(names))
        settings = _options(name, options)
        try:
            model = family(name).fit(history[:split], settings, part)
            error = model.expected(history.states(model)[split:], history.outlook[split:])
        except Exception as failure:
            left_out[name] = _why(name, failure)
            continue
        error = error[:, columns] - observed
        models[name], errors[name] = model, np.where(np.isfinite(error), error, errors["learners"])

    def weigh(members: list[str]) -> tuple[Floats, float]:
        table = np.stack([errors[name] for name in members], axis=2)
        prior = 1.0 * (np.array(members) == "learners")
        weights = blend_weights(table, np.ones(len(table)), wet, prior)
        blended = (table * weights[wet.astype(int)]).sum(axis=2)
        return weights, _relative_loss(blended, errors["learners"], wet)

    # Forward selection, so that no family is kept for a gain that another already gives.
    chosen = ["learners"] * bool(set(options.allowed) & set(LEARNERS))
    loss = weigh(chosen)[1] if chosen else np.inf
    while losses := {name: weigh([*chosen, name])[1] for name in models if name not in chosen}:
        best = min(losses, key=losses.__getitem__)
        if losses[best] > (1 - _LEAST_GAIN) * loss:
            left_out |= dict.fromkeys(losses, "it added too little")
            break
        chosen, loss = [*chosen, best], losses[best]
    if not chosen:
        raise TrainingError("no member could be fitted: " + "; ".join(left_out.values()))
    shares = np.moveaxis(weigh(chosen)[0], 2, 0)
    kept = [
        Member(n, models[n], share) for n, share in zip(chosen, shares, strict=True) if n in models
    ]
    return kept, left_out


def _relative_loss(errors: Floats, reference: Floats, wet: Bools) -> float:
    """Squared error as a share of the reference's, with each lead and weather counting alike."""
    ours, theirs = (
        np.array([np.nansum(values[rows] ** 2, axis=0) for rows in (~wet, wet)]) + 1e-9
        for values in (errors, reference)
    )
    return float(np.mean(ours / theirs))


def refitted(members: list[Member], history: TrainingHistory, options: AutoOptions) -> list[Member]:
    """One that cannot be refitted stays as it was."""
    result = []
    for member in members:
        try:
            model = member.model.refit(history, _options(member.name, options), Executor())
        except Exception as failure:
            logger.warning("%s was not refitted: %s", member.name, _why(member.name, failure))
            model = member.model
        result.append(replace(member, model=model))
    return result


def _why(name: str, failure: Exception) -> str:
    if isinstance(failure, TrainingError):
        return str(failure)
    logger.error("%s failed in training", name, exc_info=failure)
    return f"it failed: {failure!r}"
