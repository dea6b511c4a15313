"""Simulated weather in a random climate. Rain is in mm/h.

Rain falls where a hidden normal process is high. That process sums weather systems, fronts and
showers, so a gauge or a forecast can be made by sharing only part of it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, ndtri

from forecasting.arrays import Floats, Ints
from forecasting.simulation.chance import Chance
from forecasting.site import DAY, HOUR, MINUTE

_YEAR = 365 * DAY
_HEAVIEST = 90.0


@dataclass(frozen=True)
class Weather:
    chance: Chance
    parts: Floats
    """(systems, fronts and showers, ticks): standard normal."""
    memories: tuple[float, float, float]
    mix: Floats
    """Each part's weight at each tick."""
    onset: Floats
    power: float
    intensity: Floats
    temperature: Floats
    summer: Floats
    """From -1 to 1."""

    @classmethod
    def draw(cls, chance: Chance, local: Ints) -> Self:
        summer = np.sin(2 * np.pi * (local / _YEAR + chance.between(0, 1)))
        afternoon = np.cos(2 * np.pi * (local % DAY - 15 * HOUR) / DAY)
        memories = (
            chance.magnitude(15 * HOUR, 4 * DAY),
            chance.magnitude(2.5 * HOUR, 9 * HOUR),
            chance.magnitude(20 * MINUTE, 80 * MINUTE),
        )
        parts = np.array([chance.wander(memory, k > 0) for k, memory in enumerate(memories)])
        showery = expit(
            chance.between(-1.5, 0.5) + chance.between(0, 1.2) * summer + chance.wander(2 * DAY)
        )
        systems = np.full(chance.count, chance.between(0.25, 0.6))
        showers = (1 - systems) * (0.04 + 0.7 * showery)
        mix = np.sqrt([systems, 1 - systems - showers, showers])
        wet_share = chance.magnitude(0.04, 0.28)
        onset = (
            -ndtri(wet_share)
            + chance.between(0.1, 0.35) * chance.wander(15 * DAY)
            - chance.between(0, 0.3) * showery * afternoon
        )
        power = chance.between(1.1, 2.0)
        intensity = np.exp(chance.between(0.5, 2.0) * showery) * chance.factor(0.3, 12 * HOUR)
        typical = np.maximum(chance.rng.standard_normal(4000) + ndtri(wet_share), 0) ** power
        rate = wet_share * chance.magnitude(0.55, 1.8) * (0.1 / wet_share) ** 0.2
        intensity *= rate / (typical.mean() * intensity.mean())
        cloud = expit(2 * (parts[0] - 0.5))
        temperature = (
            chance.between(3, 16)
            + chance.between(5, 13) * summer
            + chance.between(2, 4.5) * chance.wander(3 * DAY, True)
            + chance.between(1, 5) * afternoon * (1 - 0.8 * cloud) * (1 + 0.4 * summer)
            - chance.between(0, 1.5) * summer * parts[0]
            + 0.4 * chance.wander(2 * HOUR)
        )
        return cls(chance, parts, memories, mix, onset, power, intensity, temperature, summer)

    def rain(self, likeness: tuple[float, float, float] = (1, 1, 1)) -> Floats:
        """Over the catchment; or elsewhere, if each part has only this correlation with it."""
        hidden = np.zeros(self.chance.count)
        for k, shared in enumerate(likeness):
            part = self.parts[k]
            if shared < 1:
                own = self.chance.wander(self.memories[k], k > 0)
                part = shared * part + np.sqrt(1 - shared**2) * own
            hidden += self.mix[k] * part
        rate = self.intensity * np.maximum(hidden - self.onset, 0) ** self.power
        return _HEAVIEST * np.tanh(rate / _HEAVIEST)

    def gauged(self) -> Floats:
        """By a gauge or a radar: near or far, biased, and a little before or after the sewer."""
        chance = self.chance
        distance = chance.magnitude(0.015, 0.7)
        rain = self.rain((1, 1 - distance / 5, 1 - distance))
        rain *= chance.factor(chance.magnitude(0.1, 0.6), chance.magnitude(HOUR, DAY))
        rain *= chance.factor(chance.between(0.1, 0.7), chance.magnitude(5 * MINUTE, 30 * MINUTE))
        if chance.happens(0.3):  # hail, or a shower that all but misses the catchment
            rain += self.rain((0.9, 0.5, 0.2)) * chance.spells(chance.magnitude(HOUR, DAY), 600)
        shift = chance.between(-1, 1) * (HOUR if chance.happens(0.2) else 15 * MINUTE)
        return chance.delayed(rain, shift) * chance.magnitude(0.65, 1.4)

    def forecast(self, skill: float) -> Floats:
        """By a weather model, whose `skill` is from 0 to 1: blurred, and wrong about showers."""
        chance = self.chance
        rain = self.rain((0.8 + 0.2 * skill, 0.35 + 0.65 * skill, skill**4))
        blur = (1.02 - skill) * 1.5 * HOUR
        rain *= chance.factor(0.7 * (1 - skill), 6 * HOUR)
        return chance.delayed(chance.routed(rain, blur), -blur) * chance.magnitude(0.7, 1.4)
