"""Chart geometry. A template turns it into SVG, so that the report needs no script."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from forecasting.arrays import Floats

_MOST_TICKS = 6


class Axis(NamedTuple):
    name: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]

    @classmethod
    def covering(
        cls, name: str, values: ArrayLike, text: Callable[[float], str] = "{:,g}".format
    ) -> "Axis":
        """With round ticks, from at or below the least value to at or above the greatest."""
        known = np.ma.masked_invalid(np.asarray(values, dtype=float)).compressed()
        low, high = known.min(), known.max()
        high = high if high > low else low + 1
        rough = (high - low) / _MOST_TICKS
        sizes = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
        size = sizes[sizes >= rough][0]
        ticks = size * np.arange(np.floor(low / size + 1e-9), np.ceil(high / size - 1e-9) + 1)
        return cls(name, ticks[0], ticks[-1], [(tick, text(tick)) for tick in ticks.tolist()])

    def share(self, values: ArrayLike) -> Floats:
        return (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)


@dataclass
class Chart:
    """Each shape has a `kind`, which is its class in the style sheet. NaN or None leaves a gap."""

    width: ClassVar[int] = 380
    height: ClassVar[int] = 260
    left: ClassVar[int] = 58
    right: ClassVar[int] = 364
    top: ClassVar[int] = 8
    bottom: ClassVar[int] = 220

    title: str
    x: Axis
    y: Axis
    legend: Sequence[tuple[str, str]] = ()
    shapes: list[tuple[str, str]] = field(default_factory=list)

    def across(self, values: ArrayLike) -> Floats:
        return np.round(self.left + (self.right - self.left) * self.x.share(values), 1)

    def down(self, values: ArrayLike) -> Floats:
        return np.round(self.bottom + (self.top - self.bottom) * self.y.share(values), 1)

    def line(self, kind: str, x: ArrayLike, y: ArrayLike) -> None:
        runs = _runs(self.across(x), self.down(y))
        self.shapes.append((kind, "".join(f"M{_points(*run)}h0" for run in runs)))

    def dots(self, kind: str, x: ArrayLike, y: ArrayLike) -> None:
        points = (point for run in _runs(self.across(x), self.down(y)) for point in run.T)
        self.shapes.append((kind, "".join(f"M{across:g},{down:g}h0" for across, down in points)))

    def band(self, kind: str, x: ArrayLike, low: ArrayLike, high: ArrayLike) -> None:
        outlines = (
            f"M{_points(across, lower)} {_points(across[::-1], upper[::-1])}z"
            for across, lower, upper in _runs(self.across(x), self.down(low), self.down(high))
        )
        self.shapes.append((kind, "".join(outlines)))

    def bars(self, kind: str, starts: Floats, ends: Floats, base: float, tips: Floats) -> None:
        level = self.down(base)
        outlines = (
            f"M{start:g},{level:g}V{tip:g}H{end:g}V{level:g}z"
            for run in _runs(self.across(starts), self.across(ends), self.down(tips))
            for start, end, tip in run.T
            if tip != level
        )
        self.shapes.append((kind, "".join(outlines)))


def _runs(*columns: Floats) -> Iterator[Floats]:
    """The stretches in which every column is known, as (columns, points)."""
    table = np.array(columns)
    edges = np.diff(np.isfinite(table).all(axis=0).astype(np.int8), prepend=0, append=0)
    for first, stop in np.flatnonzero(edges).reshape(-1, 2):
        yield table[:, first:stop]


def _points(across: Floats, down: Floats) -> str:
    return " ".join(f"{x:g},{y:g}" for x, y in zip(across, down, strict=True))
