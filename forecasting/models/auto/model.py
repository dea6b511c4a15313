"""The blend as a model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from forecasting.arrays import Floats
from forecasting.errors import TrainingError
from forecasting.history import History
from forecasting.models.auto.faults import with_faults
from forecasting.models.auto.features import features, knots
from forecasting.models.auto.network import BATCH, OUTPUTS, Network
from forecasting.models.auto.packing import pack, unpack
from forecasting.models.auto.scenarios import Scenarios
from forecasting.models.auto.tracker import Tracker
from forecasting.models.base import MEDIAN, Forecast, Json, Model, Options, Workshop
from forecasting.site import HOUR, MINUTE, Site
from forecasting.steps import Outlook, Steps
from forecasting.weather import WET_AFTER_RAIN


@dataclass(frozen=True, eq=False)
class Auto(Model):
    site: Site
    tracker: Tracker
    sees_rain_ahead: bool
    scaling: Floats
    network: Network
    scenarios: Scenarios

    @classmethod
    def fit(cls, history: History, options: Options, workshop: Workshop) -> Self:
        site, tracker, ahead = (
            history.site,
            Tracker.for_history(history),
            history.future_rain != "none",
        )
        if not np.nanstd(history.flow) > 0:
            raise TrainingError("the flow never changes, so there is nothing to learn")
        both = [
            (tracker.read(h.states(tracker)), h.outlook) for h in (history, with_faults(history))
        ]
        table = np.vstack([features(tracked, outlook, site, ahead) for tracked, outlook in both])
        last = table[:, 0].copy()
        targets = np.tile(history.ahead(tracker.root(history.flow))[:, knots(site) - 1], (2, 1))
        known = np.ma.masked_invalid(table)
        scaling = np.array([known.mean(0).filled(0), known.std(0).filled(1) + 1e-3], np.float32)
        inputs = np.nan_to_num((table - scaling[0]) / scaling[1]).clip(-12, 12)
        odds = np.isfinite(last) * np.repeat([4.0, 1.0], len(history))
        rng = np.random.default_rng(0)
        batches = rng.choice(len(odds), (400, BATCH), p=odds / odds.sum())
        network = Network.untrained((table.shape[1], 96, 96, targets.shape[1] * OUTPUTS), rng)
        network = network.trained(inputs, last, targets.astype(np.float32), batches)
        model = cls(site, tracker, ahead, scaling, network, Scenarios(np.empty(0, np.int16)))
        quantiles = model._bands(history.states(tracker), history.outlook)[1]
        scenarios = Scenarios.from_outcomes(quantiles, history.ahead(history.flow), history.wet)
        return cls(site, tracker, ahead, scaling, network, scenarios)

    def parameters(self) -> Json:
        return {
            "offsets": self.tracker.offsets,
            "scales": self.tracker.scales,
            "sees_rain_ahead": self.sees_rain_ahead,
            "scaling": pack(self.scaling),
            "sizes": list(self.network.sizes),
            "weights": pack(self.network.weights),
            "ranks": pack(self.scenarios.ranks),
        }

    @classmethod
    def restore(cls, site: Site, parameters: Json) -> Self:
        return cls(
            site,
            Tracker(site, parameters["offsets"], parameters["scales"]),
            parameters["sees_rain_ahead"],
            unpack(parameters["scaling"]),
            Network(tuple(parameters["sizes"]), unpack(parameters["weights"])),
            Scenarios(unpack(parameters["ranks"])),
        )

    def describe(self) -> Json:
        weights = [
            {"member": "network", "weather": weather, "lead_min": lead, "weight": 1.0}
            for weather in ("dry", "wet")
            for lead in (knots(self.site) * self.site.step // MINUTE).tolist()
        ]
        return {"summary": "A neural network on recent flow and routed rain", "weights": weights}

    def initial_state(self) -> Floats:
        return self.tracker.initial_state()

    def advance(self, states: Floats, steps: Steps) -> Floats:
        return self.tracker.advance(states, steps)

    def forecast(self, states: Floats, outlook: Outlook) -> Forecast:
        mean, quantiles = self._bands(states, outlook)
        wet = self.tracker.read(states).dry_spell <= WET_AFTER_RAIN
        return Forecast(mean, quantiles, self.scenarios.paths(quantiles, wet))

    def _bands(self, states: Floats, outlook: Outlook) -> tuple[Floats, Floats]:
        site, tracked = self.site, self.tracker.read(states)
        table = features(tracked, outlook, site, self.sees_rain_ahead)
        inputs = np.nan_to_num((table - self.scaling[0]) / self.scaling[1]).clip(-12, 12)
        leads, at = np.arange(1, site.leads + 1), knots(site)
        between = np.array([np.interp(leads, at, one) for one in np.eye(len(at))])
        roots = between.T @ self.network.predict(inputs.astype(float)) + table[:, :1, None]
        bands = np.sort(roots[..., :-1], axis=2)
        widen = 1 + 0.3 * (tracked.rain.age * site.step > site.rain_silent_after)
        widen += np.minimum(tracked.flow.age * site.step / HOUR, 2) / 4
        median = bands[..., [MEDIAN]]
        bands = median + widen[:, None, None] * (bands - median)
        return self.tracker.flow(roots[..., -1]), self.tracker.flow(bands)
