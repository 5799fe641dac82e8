"""Lays out a line chart for `parts/chart.jinja`, so that web workers need no plotting library."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

NARROWEST_LABELLED = 0.045
# The stylesheet has .tone1 to .tone8.
TONES = 8

Point = tuple[float, float]


class Line(NamedTuple):
    label: str
    style: str
    path: str


@dataclass
class Chart:
    description: str
    x_range: Point
    y_range: Point
    width: int = 920
    height: int = 260
    lines: list[Line] = field(default_factory=list)
    bands: list[tuple[float, float]] = field(default_factory=list)
    areas: list[str] = field(default_factory=list)
    dots: list[Point] = field(default_factory=list)
    x_ticks: list[tuple[str, str]] = field(default_factory=list)

    left, top = 40, 10

    @cached_property
    def right(self) -> int:
        return self.width - 16

    @cached_property
    def bottom(self) -> int:
        return self.height - 26

    @cached_property
    def y_ticks(self) -> list[tuple[str, str]]:
        low, high = self.y_range
        step = round_step((high - low) / (self.height / 50))
        steps = range(math.ceil(low / step), math.floor(high / step) + 1)
        return [(f"{self._y(each * step):.1f}", f"{each * step:g}") for each in steps]

    @property
    def gridlines(self) -> str:
        across = (f"M{self.left},{y}H{self.right}" for y, _ in self.y_ticks)
        return " ".join((*across, *(f"M{x},{self.bottom}v5" for x, _ in self.x_ticks)))

    def add_x_tick(self, x: float, label: str) -> None:
        self.x_ticks.append((f"{self._x(x):.1f}", label))

    def add_line(self, label: str, style: str, stretches: Iterable[Sequence[Point]]) -> None:
        """The line breaks between stretches. A stretch of one point shows as a dot."""
        path = " ".join(
            "M" + " L".join(self._places(stretch)) + ("h0" if len(stretch) == 1 else "")
            for stretch in stretches
            if stretch
        )
        self.lines.append(Line(label, style, path))

    def add_dots(self, points: Iterable[Point]) -> None:
        self.dots += [(round(self._x(x), 1), round(self._y(y), 1)) for x, y in points]

    def add_band(self, start: float, end: float) -> None:
        low, high = self.x_range
        if start < high and end > low:
            left = round(self._x(max(start, low)), 1)
            self.bands.append((left, round(self._x(min(end, high)) - left, 1)))

    def add_area(self, outline: Sequence[Point]) -> None:
        self.areas.append(" ".join(self._places(outline)))

    def _places(self, points: Iterable[Point]) -> list[str]:
        return [f"{self._x(x):.1f},{self._y(y):.1f}" for x, y in points]

    def _x(self, x: float) -> float:
        low, high = self.x_range
        return self.left + (x - low) / ((high - low) or 1) * (self.right - self.left)

    def _y(self, y: float) -> float:
        """A value off the scale is drawn at its edge."""
        low, high = self.y_range
        shown = low if y < low else high if y > high else y
        return self.bottom - (shown - low) / ((high - low) or 1) * (self.bottom - self.top)


@dataclass(frozen=True)
class Stack:
    """One bar of `parts/stacks.html`: shares of a whole, side by side."""

    label: str
    shares: Sequence[tuple[str, float]]
    # A bar that leaves out the first of a series starts later, so that each keeps its color.
    first_tone: int = 1

    @property
    def parts(self) -> list[dict[str, object]]:
        """Positions are percentages. A part too narrow for its text has none."""
        starts = accumulate((share for _, share in self.shares), initial=0.0)
        return [
            {"name": name, "share": share, "x": round(100 * start, 2), "width": round(100 * share, 2)}
            | {"middle": round(100 * start + 50 * share, 2), "has_room": share >= NARROWEST_LABELLED}
            | {"tone": (self.first_tone - 1 + index) % TONES + 1}
            for index, ((name, share), start) in enumerate(zip(self.shares, starts, strict=False))
        ]


def round_step(at_least: float) -> float:
    """1, 2 or 5 times a power of ten, and no less than 1."""
    power = 10.0 ** math.floor(math.log10(max(at_least, 1)))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= at_least)
