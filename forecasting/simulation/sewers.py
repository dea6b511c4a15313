"""Simulated sewers of many kinds. Flows are multiples of the mean dry-weather flow."""

from typing import NamedTuple

import numpy as np

from forecasting.arrays import Floats, Ints, kernel
from forecasting.simulation.chance import Chance
from forecasting.simulation.weather import Weather
from forecasting.site import DAY, HOUR, MINUTE, TIDE


class Sewer(NamedTuple):
    inflow: Floats
    upstream: list[Floats]
    """Flows and levels that a sensor elsewhere in the network might measure."""


def simulate_sewer(chance: Chance, weather: Weather, local: Ints) -> Sewer:
    hours = chance.tick / HOUR
    water = _through_snow(
        weather.rain(), weather.temperature, chance.between(-0.5, 2), chance.between(1, 5), hours
    )
    soil = chance.routed(water, chance.magnitude(2 * DAY, 25 * DAY))
    soil = (soil + 0.03) / (water.mean() + 0.03) * np.exp(-chance.between(0, 0.8) * weather.summer)
    is_combined = chance.happens(0.65)
    gain = chance.magnitude(0.5, 9) if is_combined else chance.magnitude(0.03, 0.6)
    concentration = chance.magnitude(8 * MINUTE, 2.5 * HOUR)
    sewage, seepage = _sewage(chance, local), _infiltration(chance, water, soil)
    if chance.happens(0.12):
        seepage += _sea_water(chance, local)

    inflow: Floats = np.zeros(chance.count)
    branch: Floats
    upstream: list[Floats] = []
    for share in chance.rng.dirichlet(np.full(chance.rng.integers(1, 4), 2.0)):
        branch = sewage * chance.factor(chance.magnitude(0.005, 0.08), chance.magnitude(600, 8e3))
        branch += seepage + gain * _runoff(chance, water, soil, concentration)
        if chance.happens(0.3):
            branch, _ = _limited(chance, branch)
        upstream.append(branch)
        if chance.happens(0.35):
            branch, well = _pumped(chance, branch)
            upstream.append(branch if chance.happens(0.6) else well)
        travel = concentration * chance.magnitude(0.1, 1.5)
        inflow += share * chance.routed(chance.delayed(branch, travel), 1 + travel / 4)
    if chance.happens(0.8):
        inflow, stored = _limited(chance, inflow)
        upstream.append(np.sqrt(stored + 0.02 * inflow))
    if chance.happens(0.15):
        inflow, well = _pumped(chance, inflow)
        upstream.append(well)
    return Sewer(_operated(chance, inflow, local), upstream)


def _sewage(chance: Chance, local: Ints) -> Floats:
    """Households by the clock and the week, and perhaps an industry that works weekdays."""
    rng, waves = chance.rng, np.arange(1, 9)[:, None]
    turn = 2 * np.pi * np.arange(288) / 288
    terms = rng.normal(0, chance.between(0.15, 0.5), (2, 8, 1)) / waves ** chance.between(0.8, 1.6)
    terms[0, :2, 0] -= 1, chance.between(0.2, 0.8)

    def day_shape(change: float) -> Floats:
        own = terms + rng.normal(0, change, terms.shape) / waves
        return np.asarray((own[0] * np.cos(waves * turn) + own[1] * np.sin(waves * turn)).sum(0))

    shapes = np.array([day_shape(chance.magnitude(0.01, 0.12)) for _ in range(7)])
    shapes[5:] += day_shape(chance.between(0, 0.3)) - day_shape(0)
    if chance.happens(0.15):  # the logger's clock ignores summer time
        local = local + HOUR * (np.arange(chance.count) > rng.integers(chance.count))
    clock = local - chance.between(2.5, 9) * HOUR
    days = (clock // DAY).astype(int)
    holidays = rng.random(days.max() - days.min() + 1) < 0.025
    weekday = np.where(holidays[days - days.min()], 6, (days + 3) % 7)
    lie_in = chance.routed((weekday >= 5) * chance.between(0, 2.5 * HOUR), HOUR)
    clock = clock - lie_in + chance.magnitude(100, 1500) * chance.wander(12 * HOUR)
    shape = shapes[weekday, (clock % DAY // 300).astype(int)]
    shape *= chance.magnitude(0.06, 0.5) * chance.factor(chance.magnitude(0.03, 0.25), DAY)
    flow = np.maximum(1 + shape - (weekday >= 5) * chance.between(-0.06, 0.15), 0.08)
    if chance.happens(0.25):
        is_open = (clock - chance.between(0, DAY)) % DAY < chance.magnitude(HOUR / 2, 12 * HOUR)
        working = is_open & (weekday < rng.choice([5, 7]))
        flow += working * chance.magnitude(0.04, 0.5) * chance.factor(0.4, 8 * HOUR)
    flow *= chance.factor(chance.magnitude(0.01, 0.15), chance.magnitude(3 * DAY, 40 * DAY))
    flow *= chance.factor(chance.magnitude(0.005, 0.08), chance.magnitude(2 * HOUR, DAY))
    return chance.routed(flow, chance.magnitude(3 * MINUTE, 30 * MINUTE))


def _runoff(chance: Chance, water: Floats, soil: Floats, concentration: float) -> Floats:
    """From roofs and streets, in mm/h."""
    drying = np.exp(-chance.tick / chance.magnitude(4 * HOUR, 2 * DAY))
    flow = _beyond_wetting(water, chance.between(0, 1.5) * HOUR / chance.tick, drying)
    flow *= soil ** chance.between(0, 0.45)
    flow *= chance.factor(chance.magnitude(0.08, 0.6), chance.magnitude(HOUR, 8 * HOUR))
    time_constant = concentration * chance.magnitude(0.4, 1.6)
    for _ in range(chance.rng.integers(0, 3)):
        flow = chance.routed(flow, time_constant / 2)
    return _drained(flow, chance.tick / time_constant, chance.between(0, 0.5))


def _infiltration(chance: Chance, water: Floats, soil: Floats) -> Floats:
    """Through drains within hours, and from the ground water over weeks."""
    drains = chance.routed(water * soil ** chance.between(0, 1), chance.magnitude(3 * HOUR, DAY))
    drains = chance.routed(drains, chance.magnitude(20 * MINUTE, 4 * HOUR))
    ground = chance.routed(water * soil ** chance.between(0, 1), chance.magnitude(DAY, 15 * DAY))
    ground = chance.routed(ground, chance.magnitude(HOUR, 20 * HOUR))
    seepage = chance.magnitude(0.08, 3) * drains + chance.magnitude(0.15, 6) * ground
    return seepage * chance.factor(chance.magnitude(0.03, 0.3), DAY)


def _sea_water(chance: Chance, local: Ints) -> Floats:
    """What leaks in at high tide, the more at spring tides and in a surge."""
    moon, sun = (
        np.cos(2 * np.pi * local / period + chance.between(0, 7)) for period in (TIDE, DAY / 2)
    )
    sea = moon + 0.35 * sun + chance.between(0.2, 0.6) * chance.wander(2 * DAY, True)
    return chance.magnitude(0.1, 2.5) * np.maximum(sea - chance.between(-0.5, 1.2), 0)


def _limited(chance: Chance, flow: Floats) -> tuple[Floats, Floats]:
    """Past a pipe or pump of limited capacity. A basin takes the excess until it spills."""
    rarely = chance.magnitude(0.001, 0.4)
    capacity = max(float(np.quantile(flow[::7], 1 - rarely)), chance.between(1.4, 2.6))
    limits = capacity * chance.factor(chance.magnitude(0.004, 0.1), chance.magnitude(HOUR, DAY))
    if chance.happens(0.3):  # a pump is out of service
        limits *= 1 - chance.between(0.1, 0.4) * chance.spells(25 * DAY, 3 * DAY)
    volume = capacity * chance.magnitude(0.1, 14) * HOUR / chance.tick
    emptying = chance.between(0.35, 1) if chance.happens(0.45) else 1.0
    draining = min(1.0, chance.tick / chance.magnitude(10 * MINUTE, 5 * HOUR))
    spilling = chance.magnitude(0.01, 0.4) * chance.happens(0.5)
    passed, stored = _store(flow, limits, volume, emptying, draining, spilling)
    return passed, stored / volume


def _pumped(chance: Chance, flow: Floats) -> tuple[Floats, Floats]:
    """Through a wet well, whose pumps start and stop one by one."""
    rate, cycle = chance.magnitude(0.7, 4), chance.magnitude(12 * MINUTE, 4 * HOUR)
    volume = rate * cycle / chance.tick / 4
    pumped, well = _pump(flow, rate, volume)
    share = chance.between(0.1, 1) if chance.happens(0.7) else 1.0
    return share * pumped + (1 - share) * flow, well / volume


def _operated(chance: Chance, flow: Floats, local: Ints) -> Floats:
    """Stops for maintenance with the surges that follow, and discharges that come unannounced."""
    stopped = chance.spells(chance.magnitude(2 * DAY, 200 * DAY), chance.magnitude(600, 3 * HOUR))
    if chance.happens(0.6):
        stopped &= (local % DAY > 7 * HOUR) & (local % DAY < 15 * HOUR)
    most = max(float(np.quantile(flow[::7], 0.98)), 1.8)
    limits = np.where(stopped, chance.between(0, 0.7) * flow, np.maximum(flow, most))
    draining = min(1.0, chance.tick / chance.magnitude(10 * MINUTE, 2 * HOUR))
    volume = chance.magnitude(0.3, 10) * HOUR / chance.tick
    flow, _ = _store(flow, limits, volume, 1.0, draining, 0.0)
    extra = chance.spells(chance.magnitude(DAY / 2, 100 * DAY), chance.magnitude(600, 3 * HOUR))
    sizes = chance.magnitude(0.05, 0.8) * chance.factor(0.6, 6 * HOUR)
    return np.minimum(flow + extra * sizes, np.maximum(flow, most))


@kernel
def _through_snow(
    rain: Floats, temperature: Floats, freezing: float, melt_per_degree_day: float, hours: float
) -> Floats:
    water, snow = np.empty_like(rain), 0.0
    for t in range(len(rain)):
        frozen = min(max(0.5 + (freezing - temperature[t]) / 2, 0.0), 1.0)
        warmth = max(temperature[t] - freezing + 1, 0.0)
        cover = min(snow / 15 + 0.2, 1.0)
        melt = min(snow / hours, cover * warmth * (melt_per_degree_day / 24 + 0.02 * rain[t]))
        snow += (frozen * rain[t] - melt) * hours
        water[t] = (1 - frozen) * rain[t] + melt
    return water


@kernel
def _beyond_wetting(water: Floats, depth: float, drying: float) -> Floats:
    excess, held = np.empty_like(water), 0.0
    for t in range(len(water)):
        held = held * drying + water[t]
        excess[t] = max(held - depth, 0.0)
        held -= excess[t]
    return excess


@kernel
def _drained(flow: Floats, rate: float, speeding: float) -> Floats:
    """Through a reservoir that drains the faster, the more it carries."""
    out, level = np.empty_like(flow), 0.0
    for t in range(len(flow)):
        speed = rate * (0.05 + (level + flow[t]) / 2) ** speeding
        level += (flow[t] - level) * speed / (1 + speed)
        out[t] = level if level > 1e-9 else 0.0
    return out


@kernel
def _store(
    flow: Floats, limits: Floats, volume: float, emptying: float, draining: float, spilling: float
) -> tuple[Floats, Floats]:
    """The basin is emptied up to the share `emptying` of the limit. The share `spilling` of any
    excess gets past the limit."""
    passed, stored, held = np.empty_like(flow), np.empty_like(flow), 0.0
    for t in range(len(flow)):
        direct = min(flow[t], limits[t]) + spilling * max(flow[t] - limits[t], 0.0)
        passed[t] = direct + min(draining * held, max(emptying * limits[t] - direct, 0.0))
        held = min(held + flow[t] - passed[t], volume)
        stored[t] = held = held if held > 1e-9 else 0.0
    return passed, stored


@kernel
def _pump(flow: Floats, rate: float, volume: float) -> tuple[Floats, Floats]:
    pumped, well, held, running, parts = np.zeros_like(flow), np.empty_like(flow), 0.0, 0, 5
    for t in range(len(flow)):
        for _ in range(parts):
            if held > volume * (1 + 0.3 * running):
                running += 1
            elif running and held < volume * 0.3 * running:
                running -= 1
            taken = min(running * rate / parts, held + flow[t] / parts)
            held += flow[t] / parts - taken
            pumped[t] += taken
        well[t] = held
    return pumped, well
