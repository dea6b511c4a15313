"""The `sarx` family: a seasonal autoregression with other inputs (Sonnenschein and Ziel 2023)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field
from scipy.linalg import toeplitz

from forecasting.arrays import Floats, Ints, Json
from forecasting.errors import TrainingError
from forecasting.models.base import Executor, Forecast, Model, Options
from forecasting.models.draws import normal_draws
from forecasting.models.gap_filler import GapFiller
from forecasting.models.gaps import widening_for_gaps
from forecasting.observations.history import TrainingHistory
from forecasting.observations.outlook import Outlook
from forecasting.observations.steps import ObservedSteps
from forecasting.site import DAY, HOUR, MINUTE, Site

_PATHS = 200
_SHORTEST_SEASON = 15 * MINUTE


class SarxOptions(Options):
    lags: int = Field(6, ge=1, le=24, description="Recent steps of flow used as inputs.")


@dataclass(frozen=True, eq=False)
class Sarx(Model):
    """Upstream series are unknown beyond the issue time, so each has an equation of the same
    form. The first axis of each array is the series that is forecast, the inflow first."""

    options_type = SarxOptions

    site: Site
    filler: GapFiller
    by_lag: Floats
    """(series, series, lags). Of the other series, only the latest value has a weight."""
    by_rain: Floats
    by_season: Floats
    """(series, times of day)"""
    covariance: Floats
    """Of the residuals."""

    @classmethod
    def fit(cls, history: TrainingHistory, options: SarxOptions, workshop: Executor) -> Self:
        site, filler = history.site, GapFiller.fit(history, options.lags)
        states = history.states(filler)[:-1]
        lags, rain = filler.lagged(states), filler.lagged_rain(states)[:, 0]
        seasons = _season(history.steps.local[0, 1:], site.step)
        measured = np.column_stack([history.flow, history.steps.upstream[0]])
        count, times_of_day = measured.shape[1], _seasons(site.step)
        by_lag, by_rain = np.zeros((count, count, options.lags)), np.zeros(count)
        by_season, residuals = np.zeros((count, times_of_day)), np.zeros((len(states), count))
        for series, values in enumerate(measured.T):
            used = np.zeros(by_lag.shape[1:], dtype=bool)
            used[series], used[:, 0] = True, True
            rows = np.isfinite(values[1:] + values[:-1]) & (np.arange(len(rain)) >= options.lags)
            if rows.sum() < times_of_day + 10 * used.sum():
                if series == 0:
                    raise TrainingError("too few unbroken steps of good flow to fit sarx")
                by_lag[series, series, 0] = 1  # a dead sensor stays where it is
                continue
            design = np.column_stack([lags[rows][:, used], rain[rows]])
            weights, by_season[series], residuals[rows, series] = _with_dummies(
                design, values[1:][rows], seasons[rows], times_of_day
            )
            by_lag[series][used], by_rain[series] = weights[:-1], weights[-1]
        counts = np.maximum((residuals != 0).sum(axis=0), 1)
        covariance = residuals.T @ residuals / np.sqrt(np.outer(counts, counts))
        return cls(site, filler, by_lag, by_rain, by_season, covariance)

    def parameters(self) -> Json:
        arrays = {name: getattr(self, name).tolist() for name in _ARRAYS}
        return {"filler": self.filler.to_json()} | arrays

    @classmethod
    def restore(cls, site: Site, parameters: Json) -> Self:
        arrays = (np.array(parameters[name], dtype=float) for name in _ARRAYS)
        return cls(site, GapFiller.from_json(parameters["filler"], site), *arrays)

    def describe(self) -> Json:
        site, own = self.site, self.by_lag[0]
        terms = [(site.inflow.name, lag, weight) for lag, weight in enumerate(own[0])]
        terms += [(sensor.name, 0, own[k + 1, 0]) for k, sensor in enumerate(site.upstream)]
        terms += [("rain, mm/h", 0, self.by_rain[0] * site.step / HOUR)] if site.gauges else []
        return {
            "summary": f"A regression on {own.shape[1]} lags of flow, other inputs and the hour",
            "residual_sd_m3h": round(float(np.sqrt(self.covariance[0, 0])), 1),
            "weights": [
                {"input": name, "lag_min": lag * site.step // MINUTE, "weight": round(weight, 4)}
                for name, lag, weight in terms
            ],
        }

    def initial_state(self) -> Floats:
        return self.filler.initial_state()

    def advance(self, states: Floats, steps: ObservedSteps) -> Floats:
        return self.filler.advance(states, steps)

    def expected(self, states: Floats, outlook: Outlook) -> Floats:
        latest, ahead = self.filler.lagged_rain(states), self.filler.rain_ahead(states, outlook)
        rain = np.column_stack([latest[:, 0], ahead[:, :-1]])
        seasonal = self.by_season.T[_season(outlook.local, self.site.step)]
        flow = self._continued(
            self.filler.lagged(states), seasonal + rain[..., None] * self.by_rain
        )
        return np.clip(flow, 0, self.filler.highest(states))

    def forecast(self, states: Floats, outlook: Outlook) -> Forecast:
        mean, factor = self.expected(states, outlook), self._error_factor
        spread = np.linalg.norm(factor, axis=1)[None] + 1e-12
        widening = widening_for_gaps(spread, *self.filler.ages(states), self.site)
        paths = factor @ normal_draws(outlook.seeds, self.site.leads, _PATHS)
        return Forecast.from_paths(mean[..., None] + widening[..., None] * paths, mean)

    def _continued(self, lags: Floats, forcing: Floats) -> Floats:
        """The inflow at each lead, from (runs, series, lags) and (runs, leads, series)."""
        flow = np.empty(forcing.shape[:2])
        for lead in range(forcing.shape[1]):
            newest = np.einsum("tsl,isl->it", self.by_lag, lags) + forcing[:, lead]
            newest = newest.clip(-1e12, 1e12)  # a fit may be explosive
            lags, flow[:, lead] = np.dstack([newest, lags[..., :-1]]), newest[:, 0]
        return flow

    @cached_property
    def _error_factor(self) -> Floats:
        """(leads, leads): turns independent draws into errors, as feeding each step's normal
        residuals back through the equations would."""
        count, leads = len(self.by_rain), self.site.leads
        variances, directions = np.linalg.eigh(self.covariance)
        shocks = np.zeros((count, leads, count))
        shocks[:, 0] = (directions * np.sqrt(variances.clip(0))).T
        responses = self._continued(np.zeros_like(self.by_lag), shocks)
        stacked = np.vstack([np.triu(toeplitz(response)) for response in responses])
        return np.asarray(np.linalg.qr(stacked, mode="r"), np.float32).T


_ARRAYS = ("by_lag", "by_rain", "by_season", "covariance")


def _seasons(step: int) -> int:
    return DAY // max(step, _SHORTEST_SEASON)


def _season(local: Ints, step: int) -> Ints:
    return local % DAY * _seasons(step) // DAY


def _with_dummies(
    design: Floats, target: Floats, groups: Ints, count: int
) -> tuple[Floats, Floats, Floats]:
    """Least squares with a constant for each group, by taking out the groups' means: the weights,
    the constants and the residuals."""
    table, sizes = np.column_stack([design, target]), np.bincount(groups, minlength=count)
    sums = np.column_stack([np.bincount(groups, column, count) for column in table.T])
    means = np.where(sizes[:, None] > 0, sums / sizes.clip(1)[:, None], table.mean(axis=0))
    centred = table - means[groups]
    units = np.abs(design).max(axis=0) + 1e-12
    # The added rows keep an input that never changes from fitting its own rounding errors.
    scaled = np.vstack([centred[:, :-1] / units, 1e-7 * np.eye(len(units))])
    weights = np.linalg.lstsq(scaled, np.pad(centred[:, -1], (0, len(units))))[0] / units
    residual = np.append(-weights, 1)
    return weights, means @ residual, centred @ residual
