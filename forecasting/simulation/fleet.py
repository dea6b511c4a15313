"""A simulated plant for each seed: its climate, sewer, sensors, step length and rain forecasts."""

from dataclasses import dataclass, replace

import numpy as np

from forecasting.arrays import Bools, Floats, Ints
from forecasting.observations.steps import ObservedSteps
from forecasting.observations.weather import LONG_DRY
from forecasting.simulation.chance import Chance
from forecasting.simulation.sewers import simulate_sewer
from forecasting.simulation.weather import Weather
from forecasting.site import DAY, HOUR, LONGEST_HORIZON, MINUTE, AtsRules, Sensor, Site

_STEP_MINUTES = {1: 0.01, 2: 0.02, 5: 0.08, 10: 0.32, 15: 0.07, 20: 0.03, 30: 0.07, 60: 0.4}
"""Each with its share of the plants."""
_FIRST_DAY = 19_000 * DAY


@dataclass(frozen=True)
class RainForecaster:
    """Forecasts that pass, as the lead grows, from a good version of the rain to a poor one."""

    good: Floats
    poor: Floats
    fading: float
    reach: int
    """In steps, as is `fading`."""

    def depths(self, rows: Ints, leads: int) -> Floats:
        ahead = np.arange(1, leads + 1)
        later = np.minimum(rows[:, None] + ahead, len(self.good) - 1)
        trust = np.exp(-ahead / self.fading)
        depths = trust * self.good[later] + (1 - trust) * self.poor[later]
        return np.where(ahead <= self.reach, depths, np.nan)


@dataclass(frozen=True)
class SimulatedPlant:
    site: Site
    steps: ObservedSteps
    rain_forecaster: RainForecaster | None


def simulated_plant(rng: np.random.Generator) -> SimulatedPlant:
    minutes = int(rng.choice(list(_STEP_MINUTES), p=list(_STEP_MINUTES.values())))
    step, ticks = minutes * MINUTE, 1 + (minutes >= 20) + (minutes >= 60)
    count = int(rng.choice([40, 100, 300]) * DAY // max(step, 15 * MINUTE))
    times = _FIRST_DAY + HOUR * rng.integers(7 * 24) + step * np.arange(1, count + 1)
    fine, coarse = Chance(rng, count * ticks, step // ticks), Chance(rng, count, step)
    local = times[0] - step + fine.tick * np.arange(1, fine.count + 1)
    weather = Weather.draw(fine, local)
    sewer = simulate_sewer(fine, weather, local)

    def by_step(series: Floats) -> Floats:
        return np.asarray(series.reshape(count, ticks).mean(axis=1))

    def depths(rain: Floats) -> Floats:
        return by_step(rain) * step / HOUR

    def table(columns: list[Floats]) -> Floats:
        return np.array(columns).reshape(-1, count).T[None].copy()

    flow = _metered(coarse, by_step(sewer.inflow)) * fine.magnitude(30, 10_000)
    watched = rng.permutation(len(sewer.upstream))[: rng.choice(3, p=[0.55, 0.3, 0.15])]
    upstream = [_metered(coarse, by_step(sewer.upstream[k])) for k in watched]
    gauge_count = rng.choice(4, p=[0.06, 0.64, 0.2, 0.1])
    gauges = table([_tipped(coarse, depths(weather.gauged())) for _ in range(gauge_count)])
    temperature = by_step(weather.temperature) + fine.between(-1.5, 1.5)
    temperature[_outages(coarse) | fine.happens(0.55)] = np.nan

    sensors = [Sensor("inflow", "inflow", "flow")]
    sensors += [Sensor(f"upstream {k}", "upstream", "flow") for k in range(len(upstream))]
    sensors += [Sensor(f"rain {k}", "rain", "rain_depth") for k in range(gauge_count)]
    horizon = int(
        rng.choice([max(3 * HOUR, 12 * step), 12 * HOUR, LONGEST_HORIZON], p=[0.55, 0.25, 0.2])
    )
    rules = AtsRules(float(np.nanquantile(flow, 0.95)))
    site = Site("simulated", "UTC", tuple(sensors), rules, step, horizon)
    reporting = np.isfinite(gauges).sum(axis=2)
    steps = ObservedSteps(
        times=times[None],
        local=times[None],
        flow=flow[None],
        upstream=table(upstream),
        gauges=gauges,
        rain=np.nansum(gauges, axis=2) / np.maximum(reporting, 1),
        rain_missing=reporting == 0,
        dry_spell=np.empty((1, count)),
        temperature=temperature[None],
    )
    forecaster = None
    if fine.happens(0.4):
        good, poor = (depths(weather.forecast(fine.between(*s))) for s in ((0.8, 1), (0.2, 0.85)))
        forecaster = RainForecaster(good, poor, fine.magnitude(0.3, 40) * HOUR / step, site.leads)
        if fine.happens(0.4):  # a radar nowcast
            reach = site.steps_in(fine.between(HOUR, 3 * HOUR))
            forecaster = replace(forecaster, fading=fine.between(0.5, 2) * reach, reach=reach)
    return SimulatedPlant(site, steps.after(LONG_DRY, site), forecaster)


def _outages(chance: Chance) -> Bools:
    short = chance.spells(chance.magnitude(DAY, 100 * DAY), chance.tick)
    return np.asarray(short | chance.spells(chance.magnitude(10 * DAY, 300 * DAY), 6 * HOUR))


def _metered(chance: Chance, flow: Floats) -> Floats:
    noise = chance.magnitude(0.003, 0.12) * chance.wander(chance.magnitude(0.1, 2) * chance.tick)
    noise *= chance.factor(chance.between(0, 0.6), chance.magnitude(2 * HOUR, 5 * DAY))
    if chance.happens(0.5):  # a full pipe or a pump at its limit runs steadily
        noise *= 1.05 - np.minimum(flow / (np.quantile(flow, 0.99) + 1e-9), 1) ** 4
    flow = np.maximum(flow + noise * np.abs(flow) ** chance.between(0.3, 1), 0)
    if chance.happens(0.15):  # smoothed by the logger
        width = int(chance.rng.integers(2, 5))
        flow = np.convolve(flow, np.full(width, 1 / width))[: chance.count]
    return np.where(_outages(chance), np.nan, flow)


def _tipped(chance: Chance, depths: Floats) -> Floats:
    if chance.happens(0.15):  # blocked now and then
        depths = depths * ~chance.spells(30 * DAY, 5 * DAY)
    if chance.happens(0.2):  # clutter on a radar, or dew
        depths = depths + chance.spells(2 * DAY, chance.tick) * 0.05 * chance.factor(1, HOUR)
    if chance.happens(0.6):
        tip = float(chance.rng.choice([0.1, 0.2, 0.254]))
        depths = np.diff(np.floor(np.cumsum(depths) / tip), prepend=0) * tip
    return np.where(_outages(chance), np.nan, depths)
