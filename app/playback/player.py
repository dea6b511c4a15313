"""Run the real service on a fast clock, feeding it a record as its readings arrive."""

import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from app.common.clock import ManualClock
from app.context import Context
from app.live.service import Service
from db import radar_pictures, rain_forecasts, readings
from forecasting.observations.record import RainForecast, Readings
from forecasting.radar.picture import RadarPicture


@dataclass(frozen=True)
class Tape:
    """One site's inputs, in working units."""

    readings: Mapping[str, Readings]
    rain_forecasts: Sequence[RainForecast] = ()
    radar: Callable[[int], list[RadarPicture]] | None = None
    """The pictures that there are at a time."""


class Player:
    def __init__(self, context: Context, tapes: Mapping[str, Tape]) -> None:
        assert isinstance(context.clock, ManualClock)
        self._context, self._clock, self._tapes = context, context.clock, tapes
        self._fed_until = -np.inf
        self._orders = {
            (site, name): (order, series.arrivals[order])
            for site, tape in tapes.items()
            for name, series in tape.readings.items()
            for order in [np.argsort(series.arrivals, kind="stable")]
        }
        self._forecast_arrivals = {
            site: np.array([f.arrived_at for f in tape.rain_forecasts])
            for site, tape in tapes.items()
        }
        self.stopping = threading.Event()

    def feed(self, until: int) -> None:
        """Store what has arrived by `until`, and set the clock there."""
        with self._context.database.write() as connection:
            for (site, name), (order, arrivals) in self._orders.items():
                lo, hi = np.searchsorted(arrivals, [self._fed_until, until], side="right")
                rows, whole = np.sort(order[lo:hi]), self._tapes[site].readings[name]
                new = whole.where(rows)
                readings.store(connection, site, name, new, until)
            for site, arrivals in self._forecast_arrivals.items():
                due = np.flatnonzero((arrivals > self._fed_until) & (arrivals <= until))
                forecasts = [self._tapes[site].rain_forecasts[index] for index in due.tolist()]
                rain_forecasts.store(connection, site, "playback", forecasts)
                if forecasts and (radar := self._tapes[site].radar):
                    radar_pictures.store(connection, site, radar(until))
        self._fed_until = self._clock.time = until

    def advance(self, service: Service, until: int) -> None:
        """Feed up to `until`, and run the cycles that fall on it."""
        self.feed(until)
        for site, settings in self._context.settings.sites.items():
            if until % settings.cycle == 0:
                with suppress(Exception):  # the service has reported it
                    service.cycle(site, until)
        service.poll_cache.refresh()

    def play(
        self,
        service: Service,
        end: int,
        speed: float,
        watch: Callable[[int], None] = lambda now: None,
    ) -> None:
        """No cycle is skipped: a machine that cannot keep up plays slower."""
        tick = math.gcd(*(site.cycle for site in self._context.settings.sites.values()))
        for now in range(-(-int(self._clock.time) // tick) * tick, end + 1, tick):
            began = time.monotonic()
            self.advance(service, now)
            watch(now)
            if self.stopping.wait(max(0.0, tick / speed - (time.monotonic() - began))):
                return
