"""Radar files in; the catchment's rain and its nowcast out."""

import math
from pathlib import Path

from app.common.clock import iso
from app.intake.ingest import CLOCK_SKEW, rain_forecast
from app.intake.radar.catchment import read_catchment
from app.intake.radar.frames import (
    LONGEST_GAP,
    NOWCAST_FRAMES,
    Frame,
    catchment_rain,
    nowcast,
    overlaps,
    read_frame,
)
from app.intake.radar.merging import FILTER_STEPS, REVISABLE, Merger
from app.intake.radar.odim import open_composite
from app.intake.radar.pictures import pictures
from app.intake.recorder import Reading, Recorder
from app.settings.sources import RadarOptions
from db import radar_pictures
from forecasting.errors import InputError


class RadarPipeline:
    """`add` files in any order, then `store`. Nothing is kept on disk: after a restart, a source
    adds the frames of the last `lookback` seconds again."""

    def __init__(
        self, recorder: Recorder, series: str, catchment: Path, options: RadarOptions
    ) -> None:
        self._recorder, self._series, self._options = recorder, series, options
        self._catchment = read_catchment(catchment)
        self._merger = None
        if options.gauges:
            self._merger = Merger(
                recorder.context, recorder.site, series, self._catchment, options.gauges
            )
        self.lookback = REVISABLE + FILTER_STEPS * recorder.site_settings.step + LONGEST_GAP
        self._rates: dict[int, float] = {}
        self._frames: list[Frame] = []
        self._nowcast_from: Frame | None = None
        self._newest: tuple[int, float] = (0, 1.0)
        """The time and coverage of the newest frame."""

    def add(self, path: Path, name: str) -> int:
        """Return the frame's time. A file that is of no use raises InputError."""
        now, span = self._recorder.now(), self._options.nowcast
        with open_composite(path, self._recorder.limits.radar_pixels, name) as composite:
            time = composite.time
            if composite.is_forecast:  # a producer's own nowcast is no measurement
                return time
            if time > now + CLOCK_SKEW:
                raise InputError(f"its time, {iso(time)}, is in the future")
            if not overlaps(composite.grid, self._catchment):
                raise InputError("the catchment lies outside it: is the longitude first?")
            if span and now - time <= span / 2 + LONGEST_GAP:
                rain = self._keep(read_frame(composite, self._catchment, span)).rain
            else:
                rain = catchment_rain(composite, self._catchment)
            rate = rain.rate if rain.coverage >= self._options.min_coverage else math.nan
            if self._merger:
                self._merger.add(composite, rate)
            else:
                self._rates[time] = rate
        if time >= self._newest[0]:
            self._newest = (time, rain.coverage)
        self._recorder.progress()
        return time

    def store(self) -> None:
        factor = self._recorder.site_settings.series[self._series].factor
        self._recorder.store(
            Reading(self._series, time, round(rate, 4) / factor)
            for time, rate in self._rates.items()
        )
        self._rates.clear()
        self._store_nowcast()
        self._recorder.readings += self.merge()
        time, coverage = self._newest
        if coverage < self._options.min_coverage:
            self._recorder.warn(
                f"at {iso(time)} the radar saw only {coverage:.0%} of the catchment"
            )

    def merge(self) -> int:
        """Bring the merged rain up to date with the gauges. Another thread may call this."""
        return self._merger.update() if self._merger else 0

    def _keep(self, frame: Frame) -> Frame:
        others = [kept for kept in self._frames if kept.time != frame.time]
        self._frames = sorted([*others, frame], key=lambda kept: kept.time)[-NOWCAST_FRAMES:]
        self._nowcast_from = None
        return frame

    def _store_nowcast(self) -> None:
        if not self._frames or self._frames[-1] is self._nowcast_from:
            return
        last = self._frames[-1]
        if ahead := nowcast(self._frames, self._options.nowcast, self._options.min_coverage):
            arrived = self._recorder.context.clock.stamp()
            self._recorder.store_forecast(
                rain_forecast(last.time, arrived, ahead.edges[1:], ahead.depths)
            )
        drawn = pictures(self._frames, self._options.nowcast)
        with self._recorder.context.database.write() as connection:
            radar_pictures.store(connection, self._recorder.site, drawn)
        self._nowcast_from = last
