"""DMI's rain gauges: the depth in each ten minutes."""

import math
from typing import Any

from app.clock import parse_time
from app.sources.base import Source, SourceError
from app.sources.dmi import list_features
from app.sources.inlet import Inlet, Reading
from app.sources.settings import DmiGaugeSettings
from app.sources.web import Refused, Web
from app.units import UNITS
from forecasting.site import HOUR, MINUTE

_INTERVAL = 10 * MINUTE
_TRACE = -0.1


class DmiGaugeSource(Source[DmiGaugeSettings]):
    def __init__(self, settings: DmiGaugeSettings, inlet: Inlet) -> None:
        super().__init__(settings, inlet)
        self._web = Web(inlet, settings.timeout)
        self._url = f"{settings.url.rstrip('/')}/v2/metObs/collections/observation/items"

    def poll(self) -> None:
        refusals = []
        for series, station in self.settings.stations.items():
            try:
                self._follow(series, station)
            except Refused as refusal:
                if refusal.is_throttling:
                    raise
                refusals.append(f"station {station}: {refusal}")
                self.inlet.warn(refusals[-1])
        if len(refusals) == len(self.settings.stations):
            raise SourceError(refusals[0])

    def close(self) -> None:
        self._web.close()

    def _follow(self, series: str, station: str) -> None:
        query, found = {"parameterId": "precip_past10min", "stationId": station}, False
        for start, end in self.inlet.unread(f"{series} {station}", self.settings.catch_up):
            readings = []
            for feature in list_features(self._web, self._url, start, end, **query):
                try:
                    readings.append(self._reading(series, feature["properties"]))
                except (LookupError, TypeError, ValueError):
                    self.inlet.warn(f"station {station} gave an observation that makes no sense")
            self.inlet.store(readings)
            found = found or bool(readings)
        if not found:
            self.inlet.warn(f"station {station} has reported no rain measurement for an hour")

    def _reading(self, series: str, observation: dict[str, Any]) -> Reading:
        depth = math.nan if observation["value"] is None else float(observation["value"])
        unit = UNITS[self.inlet.site_settings.series[series].unit]
        per_reading = HOUR / _INTERVAL if unit.quantity == "rain_rate" else 1
        value = 0.0 if depth == _TRACE else depth * per_reading / unit.factor
        return Reading(series, parse_time(observation["observed"]), value)
