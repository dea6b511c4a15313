"""A seeded generator of simulated storms, faulty sensors and mishaps of the service."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from forecasting.arrays import Floats
from forecasting.observations.flags import Quality
from forecasting.simulation.plant import FLOW_INTERVAL, RAIN_DELAY, simulate_plant
from forecasting.site import DAY, HOUR, MINUTE

FAMILIES = (None, "persistence", "arimax", "auto")
START = 1_717_200_000
"""2024-06-01 00:00 UTC. The history ends here, and the scenario begins within a day."""
SUSTAIN = 30 * MINUTE

METER_FAULTS = (
    "late",
    "hourly",
    "batched",
    "pegged",
    "stuck",
    "lost",
    "jittering",
    "rescaled",
    "slow_clock",
    "fast_clock",
    "marked_bad",
    "impossible",
    "spiking",
)
GAUGE_FAULTS = ("zeros", "lost", "late", "spiking")


class Fault(NamedTuple):
    series: str
    kind: str
    since: int
    until: int
    size: float = 0.0
    """Seconds for lateness and clocks, the factor of a scale, or the value of a peg or a spike."""


class Mishap(NamedTuple):
    kind: Literal["restart", "downtime", "restore", "acknowledge", "started", "out_of_service"]
    at: int
    lasts: int = 0
    """For a restore, how old the backup is."""
    pause: int = 0
    """For a restore, how long the service was away before it."""


class Sent(NamedTuple):
    """A series as its sender gives it, in the order of measuring."""

    measured_at: Floats
    span: Floats
    stamps: Floats
    arrivals: Floats
    values: Floats
    quality: Floats

    def where(self, rows: Floats) -> "Sent":
        return Sent(*(column[rows] for column in self))


@dataclass(frozen=True)
class Scenario:
    seed: int
    start: int
    lasts: int = 10 * HOUR
    threshold: float = 5000.0
    cycle: int = 10 * MINUTE
    hold: int = 12 * HOUR
    family: str | None = None
    is_rich: bool = False
    """With an upstream meter and a second gauge."""
    inflow_delay: int = 0
    storm_at: int | None = None
    pumping: tuple[int, int, float] | None = None
    """Since, until and m3/h of a high flow that no rain explains."""
    faults: Sequence[Fault] = ()
    mishaps: Sequence[Mishap] = ()
    receiver_down: tuple[int, int] = (0, 0)

    @cached_property
    def end(self) -> int:
        pauses = (m.lasts if m.kind == "downtime" else m.pause for m in self.mishaps)
        return self.start + self.lasts + sum(pauses)

    @cached_property
    def truth(self) -> dict[str, tuple[Floats, Floats]]:
        """Times and values, as sound sensors would give them."""
        storms = [self.storm_at] if self.storm_at else []
        days = (self.end - START) / DAY + 0.1
        plant = simulate_plant(
            START, days, self.seed, storms_at=storms, showers_per_week=0, faults=False
        )
        series = {name: (r.times, r.values.copy()) for name, r in plant.readings.items()}
        if self.pumping:
            (since, until, flow), (times, values) = self.pumping, series["inflow"]
            during = (times > since) & (times <= until)
            values[during] = np.random.default_rng(self.seed).normal(flow, 60, during.sum())
        series["gauge"] = series["rain"][0], np.round(0.9 * series["rain"][1], 1)
        return {name: series[name] for name in series_names(self.is_rich)}

    @cached_property
    def sent(self) -> dict[str, Sent]:
        rng, sent = np.random.default_rng(self.seed), {}
        for name, (times, values) in self.truth.items():
            delay = {"inflow": self.inflow_delay, "upstream": 0}.get(name, RAIN_DELAY)
            span, good = np.full(len(times), times[1] - times[0]), np.zeros(len(times))
            sent[name] = Sent(times, span, times, times + delay, values, good)
        # The meter goes wrong first, and then the link.
        for fault in sorted(
            self.faults, key=lambda f: (f.kind != "hourly", f.kind in _OF_THE_LINK)
        ):
            sent[fault.series] = _with_fault(sent[fault.series], fault, rng)
        return sent


_OF_THE_LINK = ("late", "batched", "slow_clock", "fast_clock")


def series_names(is_rich: bool) -> list[str]:
    return ["inflow", "rain", *(["upstream", "gauge"] if is_rich else [])]


def _with_fault(sent: Sent, fault: Fault, rng: np.random.Generator) -> Sent:
    times, span, stamps, arrivals, values, quality = (column.copy() for column in sent)
    inside = (times > fault.since) & (times <= fault.until)
    kept = np.ones(len(times), dtype=bool)
    match fault.kind:
        case "late":
            arrivals[inside] += fault.size
        case "batched":
            arrivals[inside] = np.ceil(arrivals[inside] / HOUR) * HOUR
        case "hourly":
            count = HOUR // FLOW_INTERVAL
            means = np.convolve(values, np.ones(count) / count)[: len(values)]
            values[inside], span[inside], kept = means[inside], HOUR, ~inside | (times % HOUR == 0)
        case "pegged":
            values[inside] = np.minimum(values[inside], fault.size)
        case "stuck":
            values[inside] = fault.size or values[inside.argmax()]
        case "lost":
            kept = ~inside
        case "jittering":
            values[inside] = rng.uniform(fault.size, fault.size + 0.6, inside.sum()).round(2)
        case "rescaled":
            values[inside] *= fault.size
        case "slow_clock":
            stamps[inside] -= fault.size
        case "fast_clock":
            stamps[inside] += fault.size
        case "marked_bad":
            quality[inside] = Quality.BAD
        case "impossible":
            values[inside] = fault.size
        case "zeros":
            values[inside] = 0
        case "spiking":
            values[inside.argmax()] += fault.size
    # A link keeps its order: what follows a late reading waits behind it.
    return Sent(times, span, stamps, np.maximum.accumulate(arrivals), values, quality).where(kept)


def scenario(seed: int, families: Sequence[str | None]) -> Scenario:
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def span(shortest: float, longest: float) -> int:
        """Between so many hours, in whole steps."""
        return int(rng.uniform(shortest, longest) * 6) * 10 * MINUTE

    start, threshold, is_rich = START + span(1, 25), pick(4000.0, 5000.0, 7000.0), pick(False, True)
    sizes = {
        "late": lambda: pick(20, 40, 70, 130) * MINUTE,
        "pegged": lambda: threshold * pick(0.9, 1.1, 1.4),
        "jittering": lambda: pick(0.0, -0.3),
        "rescaled": lambda: pick(1 / 3.6, 3.6, 0.1),
        "slow_clock": lambda: pick(HOUR, HOUR + 30, 2 * HOUR, 6 * HOUR),
        "fast_clock": lambda: pick(HOUR, 2 * HOUR),
        "impossible": lambda: pick(-9999.0, 1e7),
    }
    faults = []
    for name in series_names(is_rich):
        is_gauge = name in ("rain", "gauge")
        count = pick(0, 1, 1, 1, 2, 2) if name == "inflow" else pick(0, 0, 1)
        for kind in rng.choice(GAUGE_FAULTS if is_gauge else METER_FAULTS, count, replace=False):
            since = start + span(0, 6)
            size = sizes.get(kind, lambda: 0.0)()
            size = (60.0 if is_gauge else 6 * threshold) if kind == "spiking" else size
            faults.append(Fault(name, str(kind), since, since + pick(span(1, 5), 30 * DAY), size))

    mishaps, at = [], start
    for _ in range(pick(0, 0, 1, 1, 2)):
        at += span(1.2, 4)
        mishap = pick(
            Mishap("restart", at),
            Mishap("downtime", at, pick(span(0.4, 3), span(6, 15))),
            Mishap("restore", at, span(0.2, 1), pick(0, 0, 13 * HOUR, 3 * DAY)),
            Mishap("acknowledge", at),
            Mishap("started", at),
            Mishap("out_of_service", at, span(0.5, 3)),
        )
        mishaps.append(mishap)
        at += mishap.lasts if mishap.kind == "downtime" else mishap.pause

    weather, begins, outage = (
        pick(*["storm"] * 4, "pumping", "dry"),
        start + span(0.5, 3),
        start + span(0, 8),
    )
    return Scenario(
        seed=seed,
        start=start,
        threshold=threshold,
        cycle=pick(*[10 * MINUTE] * 18, 5 * MINUTE, 2 * MINUTE),
        hold=pick(2 * HOUR, 3 * HOUR, 12 * HOUR),
        family=pick(*families),
        is_rich=is_rich,
        inflow_delay=pick(0, 0, 0, 20 * MINUTE),
        storm_at=begins if weather == "storm" else None,
        pumping=(begins, begins + span(1, 5), threshold * pick(1.06, 1.4))
        if weather == "pumping"
        else None,
        faults=faults,
        mishaps=mishaps,
        receiver_down=pick((0, 0), (0, 0), (outage, outage + span(0.3, 3))),
    )
