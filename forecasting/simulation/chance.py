"""Random parameters and random series, for simulated weather and sewers."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from forecasting.arrays import Bools, Floats


@dataclass(frozen=True)
class Chance:
    """Every series has `count` values, `tick` seconds apart. Durations are in seconds."""

    rng: np.random.Generator
    count: int
    tick: int

    def happens(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def magnitude(self, low: float, high: float) -> float:
        """Evenly likely on a logarithmic scale."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def wander(self, memory: float, smooth: bool = False) -> Floats:
        """Normal noise of unit variance that stays alike for about `memory`."""
        stride = max(1, int(memory / self.tick / 16))  # slow noise needs few draws
        keep = np.exp(-stride * self.tick * (1 + smooth) / memory)
        draws = self.rng.standard_normal(self.count // stride + 130)
        series = lfilter([np.sqrt(1 - keep**2)], [1, -keep], draws)
        if smooth:
            series = lfilter([(1 - keep**2) / np.sqrt(1 + keep**2)], [1, -keep], series)
        series = series[128:]
        if stride == 1:
            return np.asarray(series[: self.count])
        return np.interp(np.arange(self.count) / stride, np.arange(len(series)), series)

    def factor(self, spread: float, memory: float) -> Floats:
        """A wandering factor about 1."""
        return np.exp(spread * self.wander(memory) - spread**2 / 2)

    def spells(self, every: float, length: float) -> Bools:
        """True during spells that begin at random, on average once in `every`."""
        inside = np.zeros(self.count, dtype=bool)
        count = self.rng.poisson(self.count * self.tick / every)
        lengths = 1 + self.rng.exponential(length / self.tick, count).astype(int)
        for first, ticks in zip(self.rng.integers(0, self.count, count), lengths, strict=True):
            inside[first : first + ticks] = True
        return inside

    def routed(self, series: Floats, time_constant: float) -> Floats:
        """Through a linear reservoir."""
        keep = np.exp(-self.tick / time_constant)
        return np.asarray(lfilter([1 - keep], [1, -keep], series, zi=[keep * series.mean()])[0])

    def delayed(self, series: Floats, delay: float) -> Floats:
        ticks = np.arange(self.count)
        return np.interp(ticks - delay / self.tick, ticks, series)
