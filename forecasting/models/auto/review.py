"""What `auto` learns from held-out forecasts of its whole history. That takes most of a training's
time, and changes slowly, so the trainings between two reviews only fine-tune."""

from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from forecasting.arrays import Bools, Floats, Json
from forecasting.ats.chance import onset_chance, onset_leads
from forecasting.issued import LEVELS
from forecasting.models.auto.features import knots, to_every_lead
from forecasting.models.auto.options import AutoOptions
from forecasting.models.auto.scenarios import Scenarios
from forecasting.models.auto.telling_rows import telling_rows
from forecasting.models.held_out import HeldOutForecasts
from forecasting.models.packing import pack, unpack
from forecasting.models.rows import thinned
from forecasting.observations.history import TrainingHistory
from forecasting.scores.verification import index_leads
from forecasting.site import DAY

_EVERY, _OUTGROWN_AT = 150 * DAY, 1.5
_SHARES = np.linspace(0, 1, 11)
_USUAL_SHARE, _TRUST = 0.3, 0.7
_ROWS_AT_ONCE, _MOST_ROWS, _MOST_CASES = 1024, 4000, 1000


@dataclass(frozen=True)
class Review:
    local_share: Floats
    """(dry and wet, knots, quantiles and mean). The pretrained network has the rest."""
    scenarios: Scenarios
    time: int
    experience: list[int]
    terms: Json
    """The settings that it was made under."""

    @classmethod
    def of(
        cls,
        history: TrainingHistory,
        options: AutoOptions,
        pretrained: Floats | None,
        local: Floats | None,
    ) -> tuple[Self, HeldOutForecasts]:
        """From each part's forecasts: (telling rows, knots, quantiles and mean)."""
        site, (rows, _, first) = history.site, telling_rows(history)
        wet, later = history.recent.wet[rows, -1], history.ahead(history.flow)
        if pretrained is None or local is None:
            share = np.full((2, len(knots(site)), 2), float(pretrained is None))
            flows = local if pretrained is None else pretrained
            assert flows is not None
        else:
            share = _local_share(pretrained, local, later[rows[:, None], knots(site) - 1], wet)
            flows = mixed(pretrained, local, share[wet.astype(int)].astype(np.float32))
        cases = np.concatenate([thinned(np.flatnonzero(own), _MOST_CASES) for own in (wet, ~wet)])
        quantiles = to_every_lead(flows[cases, :, :-1], site)
        scenarios = Scenarios.from_outcomes(quantiles, later[rows[cases]], wet[cases])

        means, chances = (
            np.full((len(history), len(index_leads(site))), np.nan),
            np.zeros(len(history)),
        )
        for lo in range(0, len(rows), _ROWS_AT_ONCE):
            part = slice(lo, lo + _ROWS_AT_ONCE)
            every = to_every_lead(flows[part], site)
            paths = scenarios.paths(every[:, : onset_leads(site), :-1], wet[part])
            means[rows[part]] = every[:, index_leads(site), -1]
            chances[rows[part]] = onset_chance(paths, site)
        held_out = HeldOutForecasts(history.times[first:], means[first:], chances[first:])
        now = int(history.times[-1])
        return cls(share, scenarios, now, _experience(history), _terms(history, options)), held_out

    def holds_for(self, history: TrainingHistory, options: AutoOptions) -> bool:
        grown = zip(_experience(history), self.experience, strict=False)
        return (
            self.terms == _terms(history, options)
            and 0 <= history.times[-1] - self.time < _EVERY
            and all(now <= _OUTGROWN_AT * then for now, then in grown)
        )

    def to_json(self) -> Json:
        packed = {"local_share": self.local_share.tolist(), "scenarios": pack(self.scenarios.ranks)}
        return vars(self) | packed

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        share, ranks = np.array(stored["local_share"], dtype=float), unpack(stored["scenarios"])
        return cls(share, Scenarios(ranks), stored["time"], stored["experience"], stored["terms"])


def mixed(pretrained: Floats, local: Floats, share: Floats) -> Floats:
    """Quantile by quantile. `share` is `local_share` for each issue time's weather."""
    return pretrained + share.repeat([len(LEVELS), 1], axis=2) * (local - pretrained)


def _local_share(pretrained: Floats, local: Floats, observed: Floats, wet: Bools) -> Floats:
    """Part of the way from the usual share to the best. Held-out days lie among those that were
    fitted, which flatters the part that knows nothing else."""
    share = np.full((2, observed.shape[1], 2), _USUAL_SHARE)
    for weather, inside in enumerate((~wet, wet)):
        rows = thinned(np.flatnonzero(inside), _MOST_ROWS)
        errors, pull = observed[rows, :, None] - pretrained[rows], local[rows] - pretrained[rows]
        scores = np.array([_scores(errors - candidate * pull) for candidate in _SHARES])
        if scores.all():
            best = _SHARES[gaussian_filter1d(scores / scores[0], 1.5, axis=1).argmin(axis=0)]
            share[weather] += _TRUST * (best - _USUAL_SHARE)
    return share


def _scores(errors: Floats) -> Floats:
    """(knots, the quantile score and the mean's squared error)"""
    pinball = errors[..., :-1] * (LEVELS - (errors[..., :-1] < 0))
    return np.column_stack([np.nansum(pinball, (0, 2)), np.nansum(errors[..., -1] ** 2, 0)])


def _experience(history: TrainingHistory) -> list[int]:
    """How many steps had flow, wet weather and a rain forecast."""
    known = np.isfinite(history.flow)
    seen = known, known & history.wet, np.isfinite(history.outlook.rain[:, 0])
    return [int(column.sum()) for column in seen]


def _terms(history: TrainingHistory, options: AutoOptions) -> Json:
    return asdict(history.site.ats) | {"members": options.allowed}
