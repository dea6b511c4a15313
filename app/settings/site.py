"""The settings of one site."""

import math
from dataclasses import replace
from typing import Any, Literal, Self

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    ValidationError,
    field_validator,
    model_validator,
)

from app.common.units import UNITS
from app.settings.network import NetworkSettings
from app.settings.series import SeriesSettings
from app.settings.sources import SourceSettings
from app.settings.values import Duration, Flow, Name, Number, Period, Section, Zone
from forecasting.errors import InputError
from forecasting.models import FAMILIES, family
from forecasting.site import (
    DAY,
    EVERY_STEP_TO,
    HOUR,
    LONGEST_HORIZON,
    MINUTE,
    AtsRules,
    Basin,
    Sensor,
    Site,
    step_offset,
)

_FLOW_UNIT_OF_VOLUME = {"Ml": "Ml/d", "gal": "gpm", "kgal": "MGD", "MG": "MGD", "ft3": "cfs"}


class AtsSettings(Section):
    threshold: Flow = Field(gt=0)
    activation: Period = 30 * MINUTE
    sustain: Period = Field(30 * MINUTE, le=HOUR)
    miss_cost: Number = Field(1.0, gt=0)
    raise_probability: Number | None = Field(None, gt=0, le=1)
    release_probability: Number | None = Field(None, gt=0, le=1)
    min_run: Duration = Field(AtsRules.min_run, le=12 * HOUR)
    min_rest: Duration = Field(AtsRules.min_rest, le=12 * HOUR)
    hold_without_flow: Period = Field(AtsRules.hold_without_flow, ge=2 * HOUR, le=2 * DAY)
    mismatch_after: Period = 45 * MINUTE
    _threshold_is_bare: bool = False

    @model_validator(mode="wrap")
    @classmethod
    def _note_a_bare_threshold(cls, values: Any, build: ModelWrapValidatorHandler[Self]) -> Self:
        ats = build(values)
        if isinstance(values, dict):
            ats._threshold_is_bare = not any(map(str.isalpha, str(values["threshold"])))
        return ats

    @property
    def threshold_is_bare(self) -> bool:
        return self._threshold_is_bare

    @model_validator(mode="after")
    def _levels_leave_a_gap(self) -> Self:
        if (self.raise_probability is None) != (self.release_probability is None):
            raise ValueError("give both raise_probability and release_probability, or neither")
        if (self.release_probability or 0) > (self.raise_probability or 1):
            raise ValueError("release_probability must not be above raise_probability")
        return self


class BasinSettings(Section):
    capacity: Number = Field(gt=0)
    outflow: Flow = Field(ge=0)
    level_series: str | None = None
    empty_level: Number = 0.0
    full_level: Number | None = None
    unit_cost: Number = Field(1.0, ge=0)
    alert_probability: Number = Field(0.5, gt=0, le=1)

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if self.level_series and (self.full_level is None or self.full_level <= self.empty_level):
            raise ValueError("level_series needs a full_level, in m, above empty_level")
        return self


class RecalibrationSettings(Section):
    enabled: bool = True
    every: Period = Field(30 * DAY, ge=DAY)
    on_drift: bool = True
    lookback: Period | None = Field(None, ge=7 * DAY)


class SiteSettings(Section):
    label: str | None = Field(None, max_length=120)
    timezone: Zone
    cycle: Period = 2 * MINUTE
    step: Period = 10 * MINUTE
    horizon: Period = 3 * HOUR
    model: str = "auto"
    options: dict[str, dict[str, Any]] = Field(default_factory=dict)
    future_rain: Literal["auto", "none", "stored"] = "auto"
    capacity: Flow | None = Field(None, gt=0)
    ats: AtsSettings
    basin: BasinSettings | None = None
    network: NetworkSettings | None = None
    recalibration: RecalibrationSettings = RecalibrationSettings()
    series: dict[Name, SeriesSettings]
    sources: dict[Name, SourceSettings] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _name_the_missing_threshold(cls, values: Any) -> Any:
        return {"ats": {}} | values if isinstance(values, dict) else values

    @field_validator("model")
    @classmethod
    def _known_model(cls, name: str) -> str:
        if name not in FAMILIES:
            raise ValueError(f"unknown model '{name}': choose one of {', '.join(FAMILIES)}")
        return name

    @field_validator("options")
    @classmethod
    def _known_options(cls, options: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        for name, values in options.items():
            check_options(name, values)
        return options

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.step % MINUTE or HOUR % self.step:
            raise ValueError("step must be whole minutes that divide 1h")
        if self.step % self.cycle:
            raise ValueError("cycle must divide step")
        if self.horizon % self.step or self.horizon > LONGEST_HORIZON:
            raise ValueError("horizon must be a multiple of step, and at most 48h")
        if self.horizon < self.ats.activation + self.ats.sustain:
            raise ValueError("horizon must be at least ats.activation plus ats.sustain")
        if self.ats.activation + self.ats.sustain > EVERY_STEP_TO:
            raise ValueError("ats.activation plus ats.sustain must be at most 12h")
        if self.capacity is not None and self.capacity <= self.ats.threshold:
            raise ValueError(
                f"capacity ({self.capacity:g} m3/h) must be above "
                f"ats.threshold ({self.ats.threshold:g} m3/h)"
            )
        inflows = sum(series.role == "inflow" for series in self.series.values())
        if inflows != 1:
            raise ValueError(f"series needs exactly one with role 'inflow', and has {inflows}")
        if sum(series.role == "ats_state" for series in self.series.values()) > 1:
            raise ValueError("series may have only one with role 'ats_state'")
        if self.basin and self.basin.level_series:
            level = self.series.get(self.basin.level_series)
            if not (level and level.role == "level" and level.forecast_input):
                raise ValueError("basin.level_series must name a forecast input with role 'level'")
        if self.network:
            self.network.check_series(self.series)
            for name, basin in self.network.basins.items():
                if basin.travel_time >= self.horizon:
                    raise ValueError(f"network.basins.{name}.travel_time must be below horizon")
        for name, source in self.sources.items():
            try:
                source.check_series(self.series)
            except ValueError as error:
                raise ValueError(f"sources.{name}: {error}") from None
        return self

    @model_validator(mode="after")
    def _a_cycle_ends_each_step(self) -> Self:
        cycle = math.gcd(self.cycle, step_offset(self.timezone, self.step))
        return self if cycle == self.cycle else self.model_copy(update={"cycle": cycle})

    @property
    def flow_unit(self) -> str:
        """For display: the inflow's own, or for a volume the usual one of its part of the world."""
        inflow = next(series for series in self.series.values() if series.role == "inflow")
        return _FLOW_UNIT_OF_VOLUME.get(inflow.unit, "m3/h") if inflow.is_volume else inflow.unit

    @property
    def flow_factor(self) -> float:
        """m3/h in one `flow_unit`."""
        return UNITS[self.flow_unit].size

    def sensors(self) -> dict[str, Sensor]:
        """Every series, including those that no model reads."""
        basins = self.network.basins.values() if self.network else ()
        throttled = {basin.outflow_series for basin in basins}
        return {
            name: replace(
                series.sensor(name, self.ats.threshold, is_throttled=name in throttled),
                sources=tuple(n for n, source in self.sources.items() if source.may_bring(name)),
            )
            for name, series in self.series.items()
        }

    def site(self, name: str) -> Site:
        inputs = tuple(s for n, s in self.sensors().items() if self.series[n].forecast_input)
        basin = self.basin and Basin(
            **self.basin.model_dump(exclude={"alert_probability"}, exclude_none=True)
        )
        rules = AtsRules(**self.ats.model_dump(exclude={"mismatch_after"}))
        return Site(
            name,
            self.timezone,
            inputs,
            rules,
            self.step,
            self.horizon,
            basin or None,
            self.capacity,
            network=self.network.network(self.sensors()) if self.network else None,
        )


def check_options(name: str, values: dict[str, Any]) -> None:
    options_type = family(name).options_type
    if unknown := sorted(set(values) - set(options_type.model_fields)):
        known = ", ".join(options_type.model_fields) or "none"
        raise InputError(f"{name} has no option '{unknown[0]}' (it has: {known})")
    try:
        options_type(**values)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, (name, *first['loc'])))}: {first['msg']}") from None
