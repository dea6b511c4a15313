"""From a state to regression features: named inputs, each clipped at several thresholds."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from forecasting.arrays import Floats, Ints, Json
from forecasting.models import gap_filler as slots
from forecasting.models.gamlss.options import GamlssOptions
from forecasting.models.gamlss.seasons import seasonal_columns
from forecasting.models.gap_filler import GapFiller
from forecasting.models.rain_forecast import fade_into_gaps
from forecasting.site import DAY, HOUR, Site

RAIN, RAIN_FORECAST, SEASONS = "rain", "rain forecast", "time of day, week and year"
_MOST_FORECAST_BLOCKS = 18
_PRODUCT_THRESHOLDS = 3
_SPREAD_QUANTILES = (0.5, 0.9, 0.99)

Kind = Literal["level", "rain", "product", "plain"]


@dataclass(frozen=True)
class Input:
    """Columns that come from one source and are clipped alike."""

    source: str
    values: Floats
    """(rows, columns)"""
    mean_kind: Kind | None
    """How the mean's features are cut from it; None if the mean does not use it."""
    shapes_bands: bool = False


def inputs(
    site: Site, filler: GapFiller, states: Floats, rain_ahead: Floats, annual: bool
) -> list[Input]:
    """`rain_ahead` holds the leads of the rain forecast that the regression reads, if any."""
    blocks = filler.blocks(states)
    flow = blocks[:, 0, [slots.LAGS]]
    found = []
    for series, sensor in enumerate((site.inflow, *site.upstream)):
        block = blocks[:, series]
        before = np.hstack([block[:, slots.LAGS :][:, 1:4:2], block[:, [slots.SMOOTHED]]])
        found += [
            Input(sensor.name, block[:, [slots.LAGS]], "level", shapes_bands=True),
            Input(sensor.name, block[:, slots.LAGS + 1 :], "level"),
            Input(sensor.name, block[:, slots.SMOOTHED : slots.LAGS], "level"),
            Input(sensor.name, block[:, [slots.LAGS]] - before, "level"),
            Input(sensor.name, block[:, [slots.RESTLESSNESS]], None, shapes_bands=True),
        ]

    lagged = states[:, slots.RAIN_LAGS : slots.RAIN_LAGS + filler.lags]
    total = lagged.sum(axis=1, keepdims=True)
    routed = states[:, slots.RESERVOIRS : slots.RAIN_LAGS]
    found += [
        Input(RAIN, np.hstack([lagged, total, routed]), "rain"),
        Input(RAIN, np.hstack([total, routed[:, ::2]]) * flow, "product"),
        Input(RAIN, np.sqrt(np.maximum(routed[:, ::2], 0)), None, shapes_bands=True),
    ]
    if rain_ahead.shape[1]:
        ahead = np.maximum(np.minimum(rain_ahead, filler.rain_cap), 0)
        fade_into_gaps(ahead, lagged[:, 0], site.step)
        depths = np.add.reduceat(ahead, _block_starts(ahead.shape[1]), axis=1)
        so_far = np.cumsum(depths, axis=1)
        found += [
            Input(RAIN_FORECAST, np.hstack([depths, so_far[:, 1:]]), "rain"),
            Input(RAIN_FORECAST, np.sqrt(so_far[:, ::-5]), None, shapes_bands=True),
        ]

    local = states[:, slots.LOCAL]
    angles = 2 * np.pi * (local[:, None] % DAY) / np.array([DAY, 12 * HOUR])
    return [
        *found,
        Input(SEASONS, seasonal_columns(local, annual), "plain"),
        Input(SEASONS, np.hstack([np.sin(angles), np.cos(angles)]), None, shapes_bands=True),
    ]


def table_of(found: list[Input]) -> Floats:
    return np.hstack([part.values for part in found])


@dataclass(frozen=True)
class Basis:
    """Features: columns of the input table, each clipped to a range.

    No feature can leave the range it had in training, so neither can a sum of them.
    """

    columns: Ints
    low: Floats
    high: Floats

    @classmethod
    def for_mean(cls, found: list[Input], options: GamlssOptions) -> "Basis":
        return cls._cut(
            found,
            [_thresholds(c, part.mean_kind, options) for part in found for c in part.values.T],
        )

    @classmethod
    def for_bands(cls, found: list[Input]) -> "Basis":
        """Few features, cut at quantiles, since a spread is harder to estimate than a mean."""
        return cls._cut(
            found,
            [
                np.quantile(column, _SPREAD_QUANTILES if part.source != SEASONS else [1.0])
                if part.shapes_bands
                else np.empty(0)
                for part in found
                for column in part.values.T
            ],
        )

    @classmethod
    def _cut(cls, found: list[Input], thresholds: list[Floats]) -> "Basis":
        lowest = np.concatenate([part.values.min(axis=0) for part in found])
        kept = [
            np.unique(cuts[cuts > low + 1e-6 * max(abs(low), 1)])
            for cuts, low in zip(thresholds, lowest, strict=True)
        ]
        columns = np.repeat(np.arange(len(kept)), [len(cuts) for cuts in kept])
        return cls(columns, lowest[columns], np.concatenate(kept))

    def to_json(self) -> Json:
        return {name: array.tolist() for name, array in vars(self).items()}

    @classmethod
    def from_json(cls, stored: Json) -> "Basis":
        columns = np.array(stored["columns"], dtype=np.int64)
        return cls(columns, np.array(stored["low"]), np.array(stored["high"]))

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, features: Ints) -> "Basis":
        return Basis(self.columns[features], self.low[features], self.high[features])

    def __call__(self, table: Floats) -> Floats:
        features = table.take(self.columns, axis=1)
        return np.clip(features, self.low, self.high, out=features)


def _thresholds(column: Floats, kind: Kind | None, options: GamlssOptions) -> Floats:
    if kind is None:
        return np.empty(0)
    if kind == "plain":
        return column.max(keepdims=True)
    if kind == "level":
        low, high = np.quantile(column, [0.01, 0.99])
        return np.linspace(low, high, options.flow_thresholds + 1)[1:]
    rainy = column[column > 0.01 * column.max()]
    if not len(rainy):
        return np.empty(0)
    count = options.rain_thresholds if kind == "rain" else _PRODUCT_THRESHOLDS
    return np.linspace(0, np.quantile(rainy, 0.95), count + 1)[1:]


def _block_starts(leads: int) -> Ints:
    """Single steps at first, and longer blocks where a forecast's timing is vague anyway."""
    count = min(leads, _MOST_FORECAST_BLOCKS)
    blocks = np.arange(count)
    return blocks + (leads - count) * blocks**2 // count**2
