"""Prometheus metrics."""

from collections.abc import Iterator
from contextlib import suppress

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy.exc import SQLAlchemyError

from app.board import Board
from app.context import Context
from db import outbox, readings


class Metrics(Collector):
    def __init__(self, context: Context, board: Board) -> None:
        self._context, self._board = context, board
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.cycle_seconds = Histogram(
            "inflowcast_cycle_seconds", "Time a cycle took", ["site"], registry=self.registry
        )
        self.cycle_failures = Counter(
            "inflowcast_cycle_failures", "Cycles that failed", ["site"], registry=self.registry
        )
        self.registry.register(self)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        def gauge(name: str, about: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"inflowcast_{name}", about, labels=labels)

        now = self._context.clock.now()
        valid = gauge("forecast_valid", "What /scada says in valid", "site")
        age = gauge("forecast_age_seconds", "Age of the latest forecast", "site")
        ats = gauge("ats_active", "Whether the ATS alert is active", "site")
        skill = gauge("skill", "Running persistence index of verified forecasts", "site")
        for site, posting in self._board.postings.items():
            valid.add_metric([site], posting.is_valid(now))
            if forecast := posting.forecast:
                age.add_metric([site], now - forecast.issued_at)
                ats.add_metric([site], forecast.alert)
                if forecast.live_skill is not None:
                    skill.add_metric([site], forecast.live_skill)

        data_age = gauge("data_age_seconds", "Age of the newest reading", "site", "series")
        depth = gauge("outbox_depth", "Messages waiting to be delivered", "channel")
        with suppress(SQLAlchemyError), self._context.database.read() as connection:
            waiting = outbox.depths(connection)
            for channel in self._context.settings.notify:
                depth.add_metric([channel], waiting.get(channel, 0))
            for site, sensors in self._context.sensors.items():
                for name, series in readings.series_of(connection, site).items():
                    if name in sensors and (span := readings.time_span(connection, series.id)):
                        data_age.add_metric([site, name], now - span[1])
        up = gauge("database_up", "Whether the database answers")
        up.add_metric([], self._board.database_problem is None)
        yield from (valid, age, ats, skill, data_age, depth, up)
