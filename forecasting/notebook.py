"""The supported Python interface: flag, fit, forecast and score pandas tables."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from forecasting.arrays import Ints
from forecasting.errors import InputError, StoredModelError
from forecasting.issued import QUANTILE_NAMES
from forecasting.issuing.cycle_state import CycleState
from forecasting.issuing.fitted_model import FittedModel
from forecasting.issuing.forecaster import Forecaster
from forecasting.observations.flags import Flag
from forecasting.observations.health import judged_readings
from forecasting.observations.learning import with_hindsight
from forecasting.observations.record import InputRecord, Readings
from forecasting.scores.frames import hindcast_frame
from forecasting.scores.verification import Outcomes, headline_scores
from forecasting.site import AtsRules, Quantity, Role, Sensor, Site
from forecasting.training.trainer import Recipe, train

_QUANTITIES: dict[Role, Quantity] = {
    "inflow": "flow",
    "upstream": "flow",
    "level": "level",
    "rain": "rain_depth",
    "temperature": "temperature",
}


@dataclass(frozen=True, kw_only=True)
class Plant:
    """Which columns of a table hold what: m3/h, mm of rain per reading, levels in m, and degC."""

    inflow: str
    threshold: float
    rain: Sequence[str] = ()
    upstream: Sequence[str] = ()
    levels: Sequence[str] = ()
    timezone: str = "UTC"
    step: str = "10min"
    horizon: str = "3h"
    temperature: Sequence[str] = ()

    def _site(self) -> Site:
        columns: dict[Role, Sequence[str]] = {
            "inflow": self.inflow,
            "rain": self.rain,
            "upstream": self.upstream,
            "level": self.levels,
            "temperature": self.temperature,
        }
        sensors = tuple(
            Sensor.typical(name, role, _QUANTITIES[role], self.threshold)
            for role, names in columns.items()
            for name in ([names] if isinstance(names, str) else names)
        )
        step, horizon = (int(pd.Timedelta(t).total_seconds()) for t in (self.step, self.horizon))
        if not (self.threshold > 0 and 0 < step <= horizon and horizon % step == 0):
            raise InputError("threshold must be positive, and horizon a multiple of step")
        return Site(self.inflow, self.timezone, sensors, AtsRules(self.threshold), step, horizon)


class TrainedModel:
    """What `fit` returns. `scores` are on the latest data, by a fit that had not seen it."""

    def __init__(self, plant: Plant, fitted: FittedModel, scores: Mapping[str, float]) -> None:
        self.plant, self.scores = plant, dict(scores)
        self._fitted = fitted

    def forecast(self, data: pd.DataFrame, start: Any = None, end: Any = None) -> pd.DataFrame:
        """Issue at each step from `start` to `end`, both included; by default at the last only.

        Each forecast uses the rows of `data` up to its own issue time and no later ones.
        """
        site = self._fitted.model.site
        record = _record(data, site)
        last = site.last_step_end(_seconds(data.index if end is None else [end]).max())
        first = last if start is None else site.next_step_end(_seconds([start])[0])
        if first > last:
            raise InputError("no step ends between start and end")
        times = np.arange(first, last + 1, site.step)
        issued, _ = Forecaster(site, self._fitted).issue(record, CycleState(), times)
        table = hindcast_frame(issued, site)
        return table.assign(issued_at=pd.to_datetime(table["issued_at"].astype(str), utc=True))

    def describe(self) -> dict[str, Any]:
        """The parameters in physical units."""
        return self._fitted.describe()

    def to_json(self) -> str:
        parts = {
            "plant": asdict(self.plant),
            "scores": self.scores,
            "model": self._fitted.to_json(),
        }
        return json.dumps(parts)

    @classmethod
    def from_json(cls, text: str) -> "TrainedModel":
        try:
            document = json.loads(text)
            plant, model, scores = Plant(**document["plant"]), document["model"], document["scores"]
        except (ValueError, LookupError, TypeError) as error:
            raise StoredModelError(f"this is not a stored model: {error!r}") from None
        return cls(plant, FittedModel.from_json(model, plant._site()), scores)


def flag(data: pd.DataFrame, plant: Plant) -> pd.DataFrame:
    """The flag of each reading, for each of the plant's columns."""
    site = plant._site()
    record = with_hindsight(_record(data, site), site, int(_seconds(data.index).max()))
    labels, flags = np.array([f.label for f in Flag]), {}
    for sensor in site.sensors:
        judged = judged_readings(record, site, sensor)
        by_time = pd.Series(labels[judged.flags], index=judged.times.astype(np.int64))
        flags[sensor.name] = by_time.reindex(_seconds(data.index)).fillna("missing").to_numpy()
    return pd.DataFrame(flags, index=data.index)


def fit(data: pd.DataFrame, plant: Plant, model: str = "auto", **options: Any) -> TrainedModel:
    """Train a family, with its options, on all of `data`."""
    site = plant._site()
    record = _record(data, site)
    training = train(record, site, Recipe(model, {model: options}), int(_seconds(data.index).max()))
    return TrainedModel(plant, training.fitted, training.scores)


def score(forecasts: pd.DataFrame, data: pd.DataFrame, plant: Plant) -> dict[str, float]:
    """`pi_avg`, `qs_*` and `cover90_*` of a table from `forecast`, or of a hindcast file."""
    site = plant._site()
    record = _record(data, site)
    times, rows = np.unique(_seconds(forecasts["issued_at"]), return_inverse=True)
    leads = forecasts["lead_min"].to_numpy() * 60 // site.step - 1
    off_step = (site.last_step_end(times) != times).any()
    if not len(times) or off_step or leads.min() < 0 or leads.max() >= site.leads:
        raise InputError("the forecasts are empty, or do not fit the plant's step and horizon")
    table = np.full((len(times), site.leads, 1 + len(QUANTILE_NAMES)), np.nan)
    table[rows, leads] = forecasts[["mean", *QUANTILE_NAMES]].to_numpy()
    outcomes = Outcomes.from_record(record, site, times, int(_seconds(data.index).max()))
    table = table[:, site.published_columns]
    return headline_scores(table[..., 0], table[..., 1:], outcomes, site)


def _seconds(times: Any) -> Ints:
    return np.asarray(pd.DatetimeIndex(pd.to_datetime(times, utc=True)).as_unit("s").asi8)


def _has_zone(index: pd.Index) -> bool:
    """pandas leaves times as text where their offset changes with the season."""
    if isinstance(index, pd.DatetimeIndex):
        return index.tz is not None
    try:
        return all(datetime.fromisoformat(str(time)).tzinfo for time in index)
    except ValueError:
        return False


def _record(data: pd.DataFrame, site: Site) -> InputRecord:
    if data.empty or not _has_zone(data.index):
        raise InputError("the table needs rows, and an index of times with a zone: see tz_localize")
    if missing := [sensor.name for sensor in site.sensors if sensor.name not in data]:
        raise InputError(f"the table has no column {missing[0]!r}: it has {list(data.columns)}")
    times = _seconds(data.index)
    readings = {}
    for sensor in site.sensors:
        values = data[sensor.name].to_numpy(dtype=float, na_value=np.nan)
        # A slower series in a wide table is mostly blank, which says nothing about its gaps.
        readings[sensor.name] = Readings.of(times[~np.isnan(values)], values[~np.isnan(values)])
    return InputRecord(readings)
