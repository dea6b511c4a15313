"""A state for regressions: recent values of each series, with gaps filled, and rain in transit."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from forecasting.arrays import Floats, Json, kernel
from forecasting.models.capacity import HEADROOM, highest_credible
from forecasting.models.rain_forecast import fade_into_gaps
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import DAY, HOUR, MINUTE, Site

RESERVOIR_TIMES = (20 * MINUTE, HOUR, 3 * HOUR, 12 * HOUR)
"""Rain runs through a cascade of two linear reservoirs for each of these time constants."""
SMOOTHING_TIMES = (HOUR, 4 * HOUR, DAY)

# The state is a header and the lags of rain, then a block for the inflow and each upstream series.
LOCAL, WET, RAIN_AGE, RESERVOIRS = range(4)
RAIN_LAGS = RESERVOIRS + 2 * len(RESERVOIR_TIMES)
AGE, SURPRISE, RESTLESSNESS, SMOOTHED = range(4)
LAGS = SMOOTHED + len(SMOOTHING_TIMES)

_REGRESSORS = 6 + RAIN_LAGS - RESERVOIRS
_SURPRISE_LASTS_AT_MOST = 12 * HOUR
_FEWEST_VALUES = 10 * _REGRESSORS
_STORED_ARRAYS = ("weights", "retention", "bounds")


@dataclass(frozen=True)
class GapFiller:
    """A missing value is replaced by a regression on the time of day, the rain and (upstream)
    the inflow, plus that regression's last error, fading."""

    site: Site
    lags: int
    rain_cap: float
    """mm a step. The sewer spills what is beyond it, or the radar saw hail."""
    weights: Floats
    """(series, regressors)"""
    retention: Floats
    """(series,): the share of the regression's error that lasts a step."""
    bounds: Floats
    """(series, 2): the range seen in training."""

    @classmethod
    def fit(cls, history: TrainingHistory, lags: int) -> Self:
        values = _series(history.steps)[0]
        rainy = history.rain[history.rain > 0]
        count = values.shape[1]
        blank = cls(
            history.site,
            lags,
            float(np.quantile(rainy, 0.995)) if len(rainy) else 0.0,
            np.zeros((count, _REGRESSORS)),
            np.zeros(count),
            np.zeros((count, 2)),
        )
        states = blank.advance(blank.initial_state()[None], history.steps)[0]
        regressors = _all_regressors(states, np.nan_to_num(history.flow))
        weights, retention, bounds = (
            np.zeros_like(part) for part in (blank.weights, blank.retention, blank.bounds)
        )
        for series, column in enumerate(values.T):
            known = np.isfinite(column + history.flow)
            if known.sum() < _FEWEST_VALUES:
                continue
            used = _REGRESSORS - (series == 0)
            design = regressors[known, :used]
            weights[series, :used] = np.linalg.lstsq(design, column[known], 1e-9)[0]
            surprise = np.where(known, column - regressors @ weights[series], np.nan)
            power = np.nansum((surprise[:-1] + 0 * surprise[1:]) ** 2)
            retention[series] = np.nansum(surprise[1:] * surprise[:-1]) / power if power else 0
            bounds[series] = column[known].min(), column[known].max()
        longest = np.exp(-history.site.step / _SURPRISE_LASTS_AT_MOST)
        return replace(blank, weights=weights, retention=retention.clip(0, longest), bounds=bounds)

    def to_json(self) -> Json:
        arrays = {name: getattr(self, name).tolist() for name in _STORED_ARRAYS}
        return {"lags": self.lags, "rain_cap": self.rain_cap} | arrays

    @classmethod
    def from_json(cls, stored: Json, site: Site) -> Self:
        arrays = (np.array(stored[name]) for name in _STORED_ARRAYS)
        return cls(site, stored["lags"], stored["rain_cap"], *arrays)

    def initial_state(self) -> Floats:
        state = np.zeros(RAIN_LAGS + self.lags + len(self.bounds) * (LAGS + self.lags))
        usual = np.clip(self.weights[:, 0], *self.bounds.T)
        self.blocks(state[None])[0, :, SMOOTHED:] = usual[:, None]
        return state

    def blocks(self, states: Floats) -> Floats:
        """A view of (rows, state) as (rows, series, block)."""
        return states[:, RAIN_LAGS + self.lags :].reshape(-1, len(self.bounds), LAGS + self.lags)

    def lagged(self, states: Floats) -> Floats:
        """(rows, series, lags), the newest first."""
        return self.blocks(states)[:, :, LAGS:]

    def lagged_rain(self, states: Floats) -> Floats:
        return states[:, RAIN_LAGS : RAIN_LAGS + self.lags]

    def rain_ahead(self, states: Floats, outlook: Outlook) -> Floats:
        """(issues, leads): the forecast, or else the latest rain dying away."""
        rain = np.clip(outlook.rain, 0, self.rain_cap)
        fade_into_gaps(rain, states[:, RAIN_LAGS], self.site.step)
        return rain

    def ages(self, states: Floats) -> tuple[Floats, Floats]:
        """Seconds since flow was measured, and since rain was."""
        return self.blocks(states)[:, 0, AGE], states[:, RAIN_AGE]

    def highest(self, states: Floats) -> Floats:
        """(rows, 1): the most flow to expect, which never rules out an alert."""
        credible = highest_credible(self.bounds[0], self.site.ats.threshold)
        return HEADROOM * np.maximum(self.lagged(states)[:, 0, :1], credible)

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        header = np.stack([steps.local, steps.wet, steps.rain_missing], axis=2, dtype=np.float64)
        return _advance(
            np.ascontiguousarray(states, dtype=np.float64),
            header,
            np.minimum(steps.rain, self.rain_cap),
            _series(steps),
            self.weights,
            self.retention,
            self.bounds,
            self.lags,
            float(self.site.step),
        )


def _series(steps: ObservedSteps) -> Floats:
    return np.concatenate([steps.flow[..., None], steps.upstream], axis=2)


@kernel
def _write_regressors(state: Floats, flow: float, regressors: Floats) -> None:
    angle = 2 * np.pi * (state[LOCAL] % DAY) / DAY
    regressors[0], regressors[1], regressors[2] = 1.0, np.sin(angle), np.cos(angle)
    regressors[3], regressors[4] = np.sin(2 * angle), np.cos(2 * angle)
    for i in range(RAIN_LAGS - RESERVOIRS):
        regressors[5 + i] = np.sqrt(max(state[RESERVOIRS + i], 0.0))
    regressors[-1] = flow


@kernel
def _all_regressors(states: Floats, flow: Floats) -> Floats:
    regressors = np.empty((len(states), _REGRESSORS))
    for row in range(len(states)):
        _write_regressors(states[row], flow[row], regressors[row])
    return regressors


@kernel
def _advance(
    states: Floats,
    header: Floats,
    rain: Floats,
    values: Floats,
    weights: Floats,
    retention: Floats,
    bounds: Floats,
    lags: int,
    step: float,
) -> Floats:
    runs, count, series_count = values.shape
    result, regressors = np.empty((runs, count, states.shape[1])), np.empty(_REGRESSORS)
    for run in range(runs):
        for t in range(count):
            old, new = states[run] if t == 0 else result[run, t - 1], result[run, t]
            new[LOCAL], new[WET] = header[run, t, LOCAL], header[run, t, WET]
            new[RAIN_AGE] = (old[RAIN_AGE] + step) * header[run, t, RAIN_AGE]
            for i, time in enumerate(RESERVOIR_TIMES):
                first, gain = RESERVOIRS + 2 * i, -np.expm1(-step / time)
                new[first] = old[first] + gain * (rain[run, t] - old[first])
                new[first + 1] = old[first + 1] + gain * (new[first] - old[first + 1])
            new[RAIN_LAGS] = rain[run, t]
            for i in range(RAIN_LAGS + 1, RAIN_LAGS + lags):
                new[i] = old[i - 1]

            _write_regressors(new, 0.0, regressors)
            for series in range(series_count):
                at = RAIN_LAGS + lags + series * (LAGS + lags)
                usual = 0.0
                for i in range(_REGRESSORS):
                    usual += weights[series, i] * regressors[i]
                value = values[run, t, series]
                if np.isfinite(value):
                    new[at + AGE], new[at + SURPRISE] = 0.0, value - usual
                    change = abs(value - old[at + LAGS]) - old[at + RESTLESSNESS]
                    new[at + RESTLESSNESS] = (
                        old[at + RESTLESSNESS] - np.expm1(-step / HOUR) * change
                    )
                else:
                    new[at + AGE] = old[at + AGE] + step
                    new[at + SURPRISE] = old[at + SURPRISE] * retention[series]
                    new[at + RESTLESSNESS] = old[at + RESTLESSNESS]
                    low = min(bounds[series, 0], old[at + LAGS])
                    high = max(bounds[series, 1], old[at + LAGS])
                    value = min(max(usual + new[at + SURPRISE], low), high)
                for i, time in enumerate(SMOOTHING_TIMES):
                    smoothed = old[at + SMOOTHED + i]
                    new[at + SMOOTHED + i] = smoothed - np.expm1(-step / time) * (value - smoothed)
                new[at + LAGS] = value
                for i in range(at + LAGS + 1, at + LAGS + lags):
                    new[i] = old[i - 1]
                if series == 0:
                    regressors[-1] = value
    return result
