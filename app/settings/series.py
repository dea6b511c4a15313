"""The settings of one series: what its readings mean, and the rules that judge them."""

from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, model_validator

from app.common.units import UNITS, Dimension, find_unit, units_of
from app.settings.values import Duration, Number, Period, Section
from forecasting.arrays import Floats
from forecasting.site import DAY, HOUR, Form, Quantity, Role, Sampling, Sensor, Stamp

_FLOW: dict[Dimension, Quantity] = {"flow": "flow", "volume": "flow"}
_QUANTITIES: dict[Role, dict[Dimension, Quantity]] = {
    "inflow": _FLOW,
    "upstream": _FLOW,
    "level": {"length": "level"},
    "rain": {"length": "rain_depth", "rain_rate": "rain_rate"},
    "temperature": {"temperature": "temperature"},
    "ats_state": {"state": "state"},
}
_COUNTER_HOLD = 6 * HOUR
_COUNTER_FLATLINE = 3 * HOUR
"""A totaliser counts in whole units, so a live one often rises equally several times."""


def _known_unit(spelling: str) -> str:
    if unit := find_unit(spelling):
        return unit
    raise ValueError(f"it should be one of {', '.join(UNITS)}, not '{spelling}'")


class SeriesSettings(Section):
    """Limits are in the series' own unit. One left out takes the default of `Sensor.typical`."""

    role: Role
    unit: Annotated[str, AfterValidator(_known_unit), Field(json_schema_extra={"enum": [*UNITS]})]
    form: Form = "interval"
    scale: Number = 1.0
    stamp: Stamp = "end"
    interval: Period | None = Field(None, le=DAY)
    delay: Duration = Field(0, le=DAY)
    forecast_input: bool = True
    minimum: Number | None = None
    maximum: Number | None = None
    spike_jump: Number | None = Field(None, gt=0)
    flatline_after: Duration | None = Field(None, le=2 * DAY)
    flatline_tolerance: Number | None = Field(None, ge=0)
    sampling: Sampling | None = None
    hold: Period | None = Field(None, le=2 * DAY)
    stale_after: Period | None = Field(None, le=2 * DAY)

    @model_validator(mode="before")
    @classmethod
    def _a_state_has_no_unit(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.get("role") == "ats_state":
            return values | {"unit": "1", "forecast_input": False}
        return values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.unit not in (fitting := units_of(*_QUANTITIES[self.role])):
            raise ValueError(
                f"unit '{self.unit}' does not fit role '{self.role}': use {', '.join(fitting)}"
            )
        if self.form == "counter" and not (self.is_volume or self.quantity == "rain_depth"):
            raise ValueError(
                "form 'counter' is for a total: a flow in a unit of volume such as m3, or rain in "
                f"a unit of depth such as mm, not {self.role} in {self.unit}"
            )
        if self.form == "counter" and self.interval:
            raise ValueError("interval does not apply to a counter: each rise ends the one before")
        if self.form == "events" and self.role != "rain":
            raise ValueError(
                "form 'events' is for rain; for a value that is sent when it changes, "
                'use sampling = "on_change"'
            )
        if self.form == "events" and not self.interval and self.stamp == "start":
            raise ValueError("events with stamp 'start' need interval: how long each one lasts")
        if self.form == "events" and not self.interval and self.quantity == "rain_rate":
            raise ValueError("events in a unit of rate need interval: how long each one lasts")
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if self.minimum is not None and self.maximum is not None and self.minimum >= self.maximum:
            raise ValueError("minimum must be below maximum")
        if self.role == "rain" and self.flatline_after:
            raise ValueError("flatline_after does not apply to rain, which is mostly zero")
        if self.role == "inflow" and not self.forecast_input:
            raise ValueError("forecast_input cannot be false for the inflow")
        return self

    @property
    def quantity(self) -> Quantity:
        return _QUANTITIES[self.role][UNITS[self.unit].dimension]

    @property
    def is_volume(self) -> bool:
        return UNITS[self.unit].dimension == "volume"

    @property
    def unit_size(self) -> float:
        """Working units in one of the series' own."""
        return UNITS[self.unit].size / (UNITS["m"].size if self.role == "level" else 1)

    @property
    def factor(self) -> float:
        """Working units for each 1 that a source gives."""
        return self.scale * self.unit_size

    def in_working_units(self, values: ArrayLike) -> Floats:
        return np.asarray(values, dtype=float) * self.factor + UNITS[self.unit].zero

    def sensor(self, name: str, threshold: float, *, is_throttled: bool = False) -> Sensor:
        given = self.model_dump(
            exclude={"role", "unit", "scale", "forecast_input"}, exclude_none=True
        )
        for limit in {"minimum", "maximum", "spike_jump", "flatline_tolerance"} & set(given):
            given[limit] *= self.unit_size
        for limit in {"minimum", "maximum"} & set(given):
            given[limit] += UNITS[self.unit].zero
        given.setdefault(
            "hold",
            _COUNTER_HOLD if self.form == "counter" else max(Sensor.hold, self.interval or 0),
        )
        if is_throttled and self.role == "upstream":  # it is meant to run flat
            given.setdefault("flatline_after", 0)
        if self.form == "counter" and self.is_volume:
            given.setdefault("flatline_after", _COUNTER_FLATLINE)
        typical = Sensor.typical(name, self.role, self.quantity, threshold)
        return replace(typical, is_volume=self.is_volume, count_size=abs(self.factor), **given)
