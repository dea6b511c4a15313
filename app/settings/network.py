"""The settings of a network of basins."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Self

from pydantic import Field, model_validator

from app.settings.series import SeriesSettings
from app.settings.values import Duration, Flow, Name, Number, Section
from forecasting.site import HOUR, Network, NetworkBasin, Sensor

PLANT = "plant"
_BYPASS_DEARER = 10
"""Than any basin's overflow, by default, so that the plant is never overloaded by choice."""


class NetworkBasinSettings(Section):
    to: str = PLANT
    level_series: str
    outflow_series: str
    volume: Number | None = Field(None, gt=0)
    empty_level: Number = 0.0
    full_level: Number | None = None
    curve: list[tuple[Number, Number]] | None = Field(None, min_length=2)
    max_outflow: Flow = Field(gt=0)
    gravity: bool = False
    travel_time: Duration = Field(0, le=12 * HOUR)
    unit_cost: Number = Field(1.0, gt=0)

    @model_validator(mode="after")
    def _has_a_shape(self) -> Self:
        upright = {"volume", "empty_level", "full_level"} & self.model_fields_set
        if bool(upright) == bool(self.curve) or None in self.points[-1]:
            raise ValueError("give either volume and full_level, or a curve of [m, m3] pairs")
        if self.points[0][1] != 0:
            raise ValueError("curve must begin at a volume of 0")
        if any(b[0] <= a[0] or b[1] <= a[1] for a, b in pairwise(self.points)):
            raise ValueError(
                "curve must rise in both level and volume"
                if self.curve
                else "full_level must be above empty_level"
            )
        return self

    @property
    def points(self) -> list[tuple[float, float]]:
        """Levels in m, each with its m3."""
        return self.curve or [(self.empty_level, 0), (self.full_level, self.volume)]  # type: ignore[list-item]


class NetworkSettings(Section):
    capacity: Flow = Field(gt=0)
    ats_capacity: Flow | None = None
    unit_cost: Number | None = Field(None, gt=0)
    basins: dict[Name, NetworkBasinSettings] = Field(min_length=1, max_length=50)

    @model_validator(mode="after")
    def _is_a_tree(self) -> Self:
        if self.ats_capacity is not None and self.ats_capacity < self.capacity:
            raise ValueError("ats_capacity must not be below capacity")
        if PLANT in self.basins:
            raise ValueError(f"basins: the name '{PLANT}' is taken by the plant")
        for name, basin in self.basins.items():
            if basin.to not in (PLANT, *self.basins):
                choices = ", ".join([PLANT, *self.basins])
                raise ValueError(f"basins.{name}.to: there is no '{basin.to}', only {choices}")
        try:
            self._from_the_top()
        except CycleError as error:
            loop = " -> ".join(reversed(error.args[1]))
            raise ValueError(f"basins: {loop} is a loop, and never reaches the plant") from None
        return self

    def _from_the_top(self) -> list[str]:
        below = {name: [self.basins[name].to] for name in sorted(self.basins)}
        return list(TopologicalSorter(below).static_order())[:0:-1]

    def check_series(self, series: Mapping[str, SeriesSettings]) -> None:
        users: dict[str, str] = {}
        for name, basin in self.basins.items():
            flows = ("upstream", "inflow") if basin.to == PLANT else ("upstream",)
            for key, roles in (("level_series", ("level",)), ("outflow_series", flows)):
                named, place = getattr(basin, key), f"network.basins.{name}.{key}"
                if named not in series or series[named].role not in roles:
                    raise ValueError(f"{place}: '{named}' is no series with role '{roles[0]}'")
                if users.setdefault(named, name) != name:
                    raise ValueError(f"{place}: '{named}' belongs to basin '{users[named]}' too")

    def network(self, sensors: Mapping[str, Sensor]) -> Network:
        def built(name: str, basin: NetworkBasinSettings) -> NetworkBasin:
            levels, volumes = zip(*basin.points, strict=True)
            return NetworkBasin(
                name,
                None if basin.to == PLANT else basin.to,
                sensors[basin.level_series],
                sensors[basin.outflow_series],
                levels,
                volumes,
                **basin.model_dump(include={"max_outflow", "gravity", "travel_time", "unit_cost"}),
            )

        basins = tuple(built(name, self.basins[name]) for name in self._from_the_top())
        bypass = self.unit_cost or _BYPASS_DEARER * max(basin.unit_cost for basin in basins)
        return Network(basins, self.capacity, self.ats_capacity or self.capacity, bypass)
