"""The outputbias family behind the model interface."""

from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
from pydantic import Field

from forecasting.arrays import Floats, Json
from forecasting.models.base import Executor, Forecast, Model, Options
from forecasting.models.capacity import (
    HEADROOM,
    CapacityOption,
    cap_paths,
    ceiling,
    highest_credible,
)
from forecasting.models.draws import normal_draws
from forecasting.models.gaps import SILENT_RAIN_WIDENING, rain_ages
from forecasting.models.outputbias.posterior import sample_posterior
from forecasting.models.outputbias.process import BIAS, VARIANCE, BiasedSewer, Transform
from forecasting.models.rain_input import (
    fit_extrapolation,
    rain_ahead,
    rain_windows,
    window_length,
)
from forecasting.models.reservoirs import RESERVOIRS, LinearSewer
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import Site

_DRAWS, _PATHS_PER_DRAW = 8, 32
_FLOW, _RAIN_AGE = -2, -1


class OutputBiasOptions(Options):
    power: float = Field(0.35, ge=0.05, le=1, description="Of the Box-Cox transform; 1 is none.")
    iterations: int = Field(6000, ge=200, le=1_000_000, description="The length of the chain.")
    capacity: CapacityOption = None


@dataclass(frozen=True, eq=False)
class OutputBias(Model):
    """Its state is that of each draw, the recent rain, and the two values indexed above."""

    options_type = OutputBiasOptions

    site: Site
    transform: Transform
    draws: list[BiasedSewer]
    """From the posterior. Each makes an equal share of the paths."""
    extrapolation: Floats
    highest: float
    posterior: list[Json]
    accepted: float

    @classmethod
    def fit(cls, history: TrainingHistory, options: OutputBiasOptions, workshop: Executor) -> Self:
        site, start = history.site, LinearSewer.fit(history, options.capacity)
        g = Transform(options.power, float(np.nanmean(np.abs(history.flow))))
        chain, accepted = sample_posterior(history, start, g, options.iterations, workshop)
        draws = [chain[row] for row in np.linspace(0, len(chain) - 1, _DRAWS).astype(int)]
        highest = start.capacity or highest_credible(history.flow, site.ats.threshold)
        return cls(site, g, draws, fit_extrapolation(history), highest, _summary(chain), accepted)

    def parameters(self) -> Json:
        return {
            "transform": asdict(self.transform),
            "draws": [asdict(draw) for draw in self.draws],
            "extrapolation": self.extrapolation.tolist(),
            "highest": self.highest,
            "posterior": self.posterior,
            "accepted": self.accepted,
        }

    @classmethod
    def restore(cls, site: Site, parameters: Json) -> Self:
        draws = parameters["draws"]
        return cls(
            site,
            Transform(**parameters["transform"]),
            [BiasedSewer(**draw | {"sewer": LinearSewer(**draw["sewer"])}) for draw in draws],
            np.reshape(parameters["extrapolation"], (2, site.leads)),
            parameters["highest"],
            parameters["posterior"],
            parameters["accepted"],
        )

    def describe(self) -> Json:
        median = {row["parameter"]: row["median"] for row in self.posterior}
        return {
            "summary": (
                f"{RESERVOIRS} reservoirs of {median['time_constant_min']:.0f} min draining "
                f"{median['effective_area_ha']:.0f} ha, with a bias that lasts "
                f"{median['bias_memory_min']:.0f} min"
            ),
            "accepted_share": round(self.accepted, 2),
            "posterior": self.posterior,
        }

    def initial_state(self) -> Floats:
        rest = np.zeros(window_length(self.site) - _FLOW)
        return np.concatenate([*(draw.initial_state() for draw in self.draws), rest])

    def _parts(self, states: Floats) -> tuple[list[Floats], Floats]:
        """Each draw's state, and the rain window."""
        edge = _FLOW - window_length(self.site)
        return np.split(states[:, :edge], len(self.draws), axis=1), states[:, edge:_FLOW]

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        (starts, window), g, step = self._parts(states), self.transform, self.site.step
        observed, after = g(steps.flow), []
        for draw, start in zip(self.draws, starts, strict=True):
            simulated = draw.simulate(start, window, steps.rain, steps.local, g, step)
            after.append(draw.filtered(start, simulated, observed, step)[0])
        latest = np.nan_to_num(steps.flow), rain_ages(steps, self.site, states[:, _RAIN_AGE])
        return np.dstack([*after, rain_windows(window, steps.rain), *latest])

    def forecast(self, states: Floats, outlook: Outlook) -> Forecast:
        (starts, window), site, g = self._parts(states), self.site, self.transform
        rain = rain_ahead(window, outlook.rain, self.extrapolation, site)
        is_blind = states[:, _RAIN_AGE, None, None] > site.rain_silent_after
        scores = normal_draws(outlook.seeds, 2 * site.leads + 1, len(self.draws) * _PATHS_PER_DRAW)
        scores *= np.where(is_blind, SILENT_RAIN_WIDENING, 1).astype(np.float32)
        paths = []
        for draw, start, own in zip(
            self.draws, starts, np.split(scores, len(self.draws), axis=2), strict=True
        ):
            level, kick, _ = draw.simulate(start, window, rain, outlook.local, g, site.step)
            values = level[..., None] + draw.noise * own[:, 1::2]
            bias = start[:, [BIAS]] + np.sqrt(start[:, [VARIANCE]]) * own[:, 0]
            for lead, sd in enumerate(np.sqrt(kick).T):
                bias = draw.keep(site.step) * bias + sd[:, None] * own[:, 2 + 2 * lead]
                values[:, lead] += bias
            paths.append(g.flow(values.astype(np.float32)))
        highest = ceiling(self.highest, states[:, _FLOW])
        flows = np.minimum(np.dstack(paths), (HEADROOM * highest[..., None]).astype(np.float32))
        cap_paths(flows, ceiling(self.draws[0].sewer.capacity, states[:, _FLOW]), outlook.seeds)
        return Forecast.from_paths(flows)


def _summary(chain: list[BiasedSewer]) -> list[Json]:
    rows = [
        draw.sewer.describe()
        | {
            "bias_memory_min": draw.memory,
            "bias_sd_dry": draw.dry_spread,
            "bias_sd_per_mm_h": draw.spread_per_rain,
            "bias_rain_lag_min": draw.rain_lag,
            "noise_sd": draw.noise,
        }
        for draw in chain[:: max(1, len(chain) // 500)]
    ]
    table = np.quantile([list(row.values()) for row in rows], [0.05, 0.5, 0.95], axis=0).round(4)
    return [
        {"parameter": name, "q05": low, "median": median, "q95": high}
        for name, (low, median, high) in zip(rows[0], table.T.tolist(), strict=True)
    ]
