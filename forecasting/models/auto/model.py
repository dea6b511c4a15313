"""The blend as a model."""

from typing import Self

import numpy as np

from forecasting.arrays import Bools, Floats, Json
from forecasting.errors import TrainingError
from forecasting.issued import MEDIAN
from forecasting.models.auto.features import knots, to_every_lead
from forecasting.models.auto.local import LocalBlend
from forecasting.models.auto.options import PRETRAINED, AutoOptions
from forecasting.models.auto.outages import widening_for_outages
from forecasting.models.auto.review import Review, mixed
from forecasting.models.auto.telling_rows import telling_rows
from forecasting.models.base import WARM_UP, Executor, Forecast, Model
from forecasting.models.capacity import likely_limit
from forecasting.models.packing import pack, unpack
from forecasting.models.pretrained import adapted
from forecasting.models.pretrained.memory import Memory, highest_days, share_of_heaviest_rain
from forecasting.models.pretrained.network import PretrainedNetwork
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.observations.weather import WET_AFTER_RAIN
from forecasting.site import DAY, HOUR, MINUTE, Site

_LOCAL_FROM = 28 * DAY
_ROOM_TO_RISE = 1.1
_FORECAST_SHOWER_MM = 0.5
_WIDER_IN_RECORD_RAIN = 0.3
"""Such rain is too rare for the live calibration to learn how little is known of it."""


class Auto(Model):
    """Its state is the memory's, then the local blend's. Format 1 has only the latter."""

    options_type = AutoOptions
    format = 2
    reviews_itself = True

    def __init__(
        self,
        site: Site,
        learnt: Floats,
        network: PretrainedNetwork | None,
        local: LocalBlend | None,
        review: Review,
        tuned_until: int,
    ) -> None:
        """`learnt` is the memory as it was one warm-up before the history's end."""
        super().__init__(site)
        self.memory, self.learnt = Memory(site), learnt
        self.network, self.local = network, local
        self.review, self.tuned_until = review, tuned_until
        self._is_trial = False
        """It was fitted afresh, to all but the latest days. Those deserve a review too."""

    @classmethod
    def knows_sewers(cls, options: AutoOptions) -> bool:
        return PRETRAINED in options.allowed

    @classmethod
    def fit(cls, history: TrainingHistory, options: AutoOptions, workshop: Executor) -> Self:
        model = cls._reviewed(history, options, workshop, None)
        model._is_trial = True
        return model

    def refit(self, history: TrainingHistory, options: AutoOptions, workshop: Executor) -> Self:
        is_alike = history.site.inputs == self.site.inputs and not self._is_trial
        if not (self.network and is_alike and self.review.holds_for(history, options)):
            return self._reviewed(history, options, workshop, self.local)
        workshop.progress(0, "fine-tuning")
        site, now = history.site, int(history.times[-1])
        network = adapted.FineTuning(history, knots(site), self.tuned_until).tuned(self.network)
        return type(self)(site, _remembered(history)[0], network, self.local, self.review, now)

    @classmethod
    def _reviewed(
        cls,
        history: TrainingHistory,
        options: AutoOptions,
        executor: Executor,
        start: LocalBlend | None,
    ) -> Self:
        site, known = history.site, history.flow[np.isfinite(history.flow)]
        if not len(known) or known.min() == known.max():
            raise TrainingError("the flow never changes, so there is nothing to learn")
        learnt, gauge_weights = _remembered(history)
        network = local = by_network = by_local = None
        if cls.knows_sewers(options):
            executor.progress(0, "fine-tuning")
            tuning, shipped = adapted.FineTuning(history, knots(site)), PretrainedNetwork.load()
            network, by_network = (
                tuning.tuned(shipped),
                tuning.held_out(shipped, telling_rows(history).rows),
            )
            del tuning
        if not network or (len(options.allowed) > 1 and len(known) * site.step >= _LOCAL_FROM):
            try:
                local, by_local = LocalBlend.fit(
                    history, options, gauge_weights, start, executor.part(0.4, 0.95)
                )
            except TrainingError:  # a meter with many gaps
                if not network:
                    raise
        review, held_out = Review.of(history, options, by_network, by_local)
        model = cls(site, learnt, network, local, review, review.time)
        model.held_out_forecasts = held_out
        return model

    def parameters(self) -> Json:
        return {
            "memory": pack(self.learnt),
            "network": self.network and self.network.to_json(),
            "local": self.local and self.local.to_json(),
            "review": self.review.to_json(),
            "tuned_until": self.tuned_until,
        }

    @classmethod
    def restore(cls, site: Site, parameters: Json) -> Self:
        learnt, network, local = (parameters[name] for name in ("memory", "network", "local"))
        learnt = unpack(learnt)
        if len(learnt) != Memory(site).size and (len(learnt) or network):
            raise ValueError("the memory does not fit the series")
        return cls(
            site,
            learnt,
            network and PretrainedNetwork.from_json(network),
            local and LocalBlend.from_json(local, site),
            Review.from_json(parameters["review"]),
            parameters["tuned_until"],
        )

    @classmethod
    def upgrade(cls, parameters: Json, stored_format: int) -> Json:
        if stored_format > 1:
            return parameters
        share = np.ones((*np.shape(parameters["core"]["weights"])[:2], 2)).tolist()
        review = {"local_share": share, "scenarios": parameters["ranks"]}
        return {
            "memory": pack(np.empty(0)),
            "network": None,
            "local": parameters | {"gauge_weights": []},
            "review": review | {"time": 0, "experience": [], "terms": {}},
            "tuned_until": 0,
        }

    def describe(self) -> Json:
        site, local, local_share = self.site, self.local, self.review.local_share[..., 1]
        shares = {PRETRAINED: 1 - local_share}
        shares |= {name: local_share * own for name, own in local.shares().items()} if local else {}
        shares = {name: share for name, share in shares.items() if share.max() > 1e-6}
        summary = f"A blend of {', '.join(shares)}, weighted by weather and lead"
        weights = local.gauge_weights if local else []
        left_out = local.selection.left_out if local else {}
        return {
            "summary": summary if local else "A network that was pretrained on simulated sewers",
            "half_life_days": local and local.learners.half_life // DAY,
            "weights": [
                {"member": name, "weather": weather, "lead_min": lead, "weight": round(weight, 4)}
                for name, share in shares.items()
                for weather, by_lead in zip(("dry", "wet"), share.tolist(), strict=True)
                for lead, weight in zip(
                    (knots(site) * site.step // MINUTE).tolist(), by_lead, strict=True
                )
            ],
            "gauges": [
                {"series": gauge.name, "weight": round(weight / sum(weights), 3)}
                for gauge, weight in zip(site.gauges, weights, strict=False)
            ],
            "left_out": [{"member": name, "reason": why} for name, why in left_out.items()],
        }

    def initial_state(self) -> Floats:
        return np.concatenate([self.learnt, self.local.initial_state() if self.local else []])

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        size = len(self.learnt)
        parts = [self.memory.advance(states, steps)] if size else []
        parts += [self.local.advance(states[:, size:], steps)] if self.local else []
        return np.concatenate(parts, axis=2)

    def after(self, states: Floats, steps: ObservedSteps) -> Floats:
        size = len(self.learnt)
        parts = [self.memory.after(states, steps)] if size else []
        parts += [self.local.advance(states[:, size:], steps)[:, -1]] if self.local else []
        return np.concatenate(parts, axis=1)

    def forecast(self, states: Floats, outlook: Outlook) -> Forecast:
        site, size = self.site, len(self.learnt)
        if self.local:
            flows = self.local.forecast(states[:, size:], outlook)
            dry_spell = self.local.tracker.read(states[:, size:]).dry_spell
        else:
            dry_spell = self.memory.read(states).weather["dry_for"] * HOUR
        wet = dry_spell <= WET_AFTER_RAIN
        if self.network:
            own = self._pretrained(self.network, states, outlook)
            flows = mixed(own, flows, self._local_share(wet, outlook)) if self.local else own
        if self.local and not size:  # format 1 drew its straight lines between roots
            flows = self.local.tracker.flow(to_every_lead(self.local.tracker.root(flows), site))
        else:
            rarity = share_of_heaviest_rain(self.memory.read(states).weather)
            flows = to_every_lead(_widened(flows, 1 + _WIDER_IN_RECORD_RAIN * rarity), site)
        paths = self.review.scenarios.paths(flows[..., :-1], wet)
        forecast = Forecast(flows[..., -1], np.ascontiguousarray(flows[..., :-1]), paths)
        if not size:
            return forecast
        flow = self.memory.read(states).flow
        limit = likely_limit(highest_days(flow), site.ats.threshold)
        return forecast.within(np.maximum(limit, _ROOM_TO_RISE * flow["lags"][:, 0]))

    def _pretrained(self, network: PretrainedNetwork, states: Floats, outlook: Outlook) -> Floats:
        flows = adapted.forecast(network, self.site, states, outlook, knots(self.site))
        known = self.memory.read(states)
        widening = widening_for_outages(self.site, known.weather["age"], known.upstream["age"].T)
        return _widened(flows, widening)

    def _local_share(self, wet: Bools, outlook: Outlook) -> Floats:
        """Learners that have never read a rain forecast give way when it has rain in it."""
        share = self.review.local_share[wet.astype(int)]
        if self.local and not self.local.knows_rain_forecasts:
            coming = np.cumsum(np.nan_to_num(outlook.rain).clip(0), axis=1)[:, knots(self.site) - 1]
            share = share * np.exp(-coming / _FORECAST_SHOWER_MM)[..., None]
        return share


def _widened(flows: Floats, factors: Floats) -> Floats:
    """Each issue time's quantiles, moved away from the median. The mean stays."""
    median = flows[..., [MEDIAN]]
    quantiles = np.maximum(median + (flows[..., :-1] - median) * factors[:, None, None], 0)
    return np.dstack([quantiles, flows[..., -1]])


def _remembered(history: TrainingHistory) -> tuple[Floats, list[float]]:
    """The memory one warm-up before the end, and the gauges' weights at the end."""
    memory = Memory(history.site)
    split = max(0, len(history) - history.site.steps_in(WARM_UP))
    learnt = memory.after(memory.initial_state()[None], history.steps[:, :split])
    weights = memory.read(memory.after(learnt, history.steps[:, split:])).gauges["weight"][0]
    return learnt[0], weights.tolist()
