"""Lays out a line chart for `parts/chart.jinja`, so that web workers need no plotting library."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

# A share of a stacked bar that is smaller than this has no room for its percentage.
NARROWEST_LABELED = 0.045
# The stylesheet has .tone1 to .tone8.
TONES = 8

Point = tuple[float, float]


class Line(NamedTuple):
    """One line of a chart. `style` is a CSS class, and `path` is SVG path data."""

    label: str
    style: str
    path: str


@dataclass
class Chart:
    """A line chart. Its methods take data values, and store them as SVG coordinates."""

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

    # The edges of the plot area, with `right` and `bottom`. The margins hold the axis labels.
    left = 40
    top = 10

    @cached_property
    def right(self) -> int:
        return self.width - 16

    @cached_property
    def bottom(self) -> int:
        return self.height - 26

    @cached_property
    def y_ticks(self) -> list[tuple[str, str]]:
        """Return the position and label of each tick, at round values at least 50 pixels apart or so."""
        low, high = self.y_range
        step = round_step((high - low) / (self.height / 50))
        multiples = range(math.ceil(low / step), math.floor(high / step) + 1)
        values = [multiple * step for multiple in multiples]
        return [(f"{self._y(value):.1f}", f"{value:g}") for value in values]

    @property
    def gridlines(self) -> str:
        """Return the SVG path of the horizontal gridlines and of the marks under the x axis."""
        horizontal_lines = [f"M{self.left},{y}H{self.right}" for y, _ in self.y_ticks]
        x_marks = [f"M{x},{self.bottom}v5" for x, _ in self.x_ticks]
        return " ".join(horizontal_lines + x_marks)

    def add_x_tick(self, x: float, label: str) -> None:
        self.x_ticks.append((f"{self._x(x):.1f}", label))

    def add_line(self, label: str, style: str, stretches: Iterable[Sequence[Point]]) -> None:
        """Add a line that breaks between its stretches. A stretch of one point shows as a dot."""
        subpaths = []
        for stretch in stretches:
            if not stretch:
                continue
            subpath = "M" + " L".join(self._coordinates(stretch))
            if len(stretch) == 1:
                # SVG draws nothing for a bare move, but does draw a line of no length.
                subpath += "h0"
            subpaths.append(subpath)
        self.lines.append(Line(label, style, " ".join(subpaths)))

    def add_dots(self, points: Iterable[Point]) -> None:
        self.dots += [(round(self._x(x), 1), round(self._y(y), 1)) for x, y in points]

    def add_band(self, start: float, end: float) -> None:
        """Shade the chart between two x values, as far as they are in its range."""
        low, high = self.x_range
        if start < high and end > low:
            left = round(self._x(max(start, low)), 1)
            width = round(self._x(min(end, high)) - left, 1)
            self.bands.append((left, width))

    def add_area(self, outline: Sequence[Point]) -> None:
        """Shade the polygon that has these corners."""
        self.areas.append(" ".join(self._coordinates(outline)))

    def _coordinates(self, points: Iterable[Point]) -> list[str]:
        return [f"{self._x(x):.1f},{self._y(y):.1f}" for x, y in points]

    def _x(self, x: float) -> float:
        low, high = self.x_range
        extent = (high - low) or 1
        return self.left + (x - low) / extent * (self.right - self.left)

    def _y(self, y: float) -> float:
        low, high = self.y_range
        # A value off the scale is drawn at its edge.
        if y < low:
            y = low
        elif y > high:
            y = high
        extent = (high - low) or 1
        return self.bottom - (y - low) / extent * (self.bottom - self.top)


@dataclass(frozen=True)
class Stack:
    """One bar of `parts/stacks.html`: shares of a whole, side by side."""

    label: str
    shares: Sequence[tuple[str, float]]
    # A bar that leaves out the first of a series starts later, so that each keeps its color.
    first_tone: int = 1

    @property
    def parts(self) -> list[dict[str, object]]:
        """Return what the template needs to draw each share. Positions are percentages of the bar."""
        parts: list[dict[str, object]] = []
        start = 0.0
        for index, (name, share) in enumerate(self.shares):
            parts.append(
                {
                    "name": name,
                    "share": share,
                    "x": round(100 * start, 2),
                    "width": round(100 * share, 2),
                    "middle": round(100 * start + 50 * share, 2),
                    "has_room": share >= NARROWEST_LABELED,
                    "tone": (self.first_tone - 1 + index) % TONES + 1,
                }
            )
            start += share
        return parts


def round_step(at_least: float) -> float:
    """Return the smallest step of 1, 2 or 5 times a power of ten that reaches both `at_least` and 1."""
    power = 10.0 ** math.floor(math.log10(max(at_least, 1)))
    for factor in (1, 2, 5):
        if power * factor >= at_least:
            return power * factor
    return power * 10
