"""Lays out a line chart for `parts/chart.html`, so that web workers need no plotting library."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

NARROWEST_LABELLED = 0.045
# The stylesheet has .tone1 to .tone8.
TONES = 8

Point = tuple[float, float]


@dataclass
class Chart:
    description: str
    x_range: Point
    y_range: Point
    width: int = 920
    height: int = 260
    lines: list[dict[str, object]] = field(default_factory=list)
    bands: list[tuple[float, float]] = field(default_factory=list)
    areas: list[str] = field(default_factory=list)
    dots: list[Point] = field(default_factory=list)
    x_ticks: list[tuple[float, str]] = field(default_factory=list)

    left, top = 40, 10

    @property
    def right(self) -> int:
        return self.width - 16

    @property
    def bottom(self) -> int:
        return self.height - 26

    @property
    def inner_height(self) -> int:
        return self.bottom - self.top

    @property
    def y_ticks(self) -> list[tuple[float, str]]:
        low, high = self.y_range
        step = round_step((high - low) / (self.height / 50))
        steps = range(math.ceil(low / step), math.floor(high / step) + 1)
        return [(self._y(each * step), f"{each * step:g}") for each in steps]

    def add_x_tick(self, x: float, label: str) -> None:
        self.x_ticks.append((self._x(x), label))

    def add_line(self, label: str, style: str, stretches: Iterable[Sequence[Point]]) -> None:
        """The line breaks between stretches. A stretch of one point shows as a dot."""
        path = " ".join(
            "M"
            + " L".join(f"{self._x(x)},{self._y(y)}" for x, y in stretch)
            + ("h0" if len(stretch) == 1 else "")
            for stretch in stretches
            if stretch
        )
        self.lines.append({"label": label, "style": style, "path": path})

    def add_dots(self, points: Iterable[Point]) -> None:
        self.dots += [(self._x(x), self._y(y)) for x, y in points]

    def add_band(self, start: float, end: float) -> None:
        low, high = self.x_range
        if start < high and end > low:
            left = self._x(max(start, low))
            self.bands.append((left, round(self._x(min(end, high)) - left, 1)))

    def add_area(self, outline: Sequence[Point]) -> None:
        self.areas.append(" ".join(f"{self._x(x)},{self._y(y)}" for x, y in outline))

    def _x(self, x: float) -> float:
        low, high = self.x_range
        return round(self.left + (x - low) / ((high - low) or 1) * (self.right - self.left), 1)

    def _y(self, y: float) -> float:
        """A value off the scale is drawn at its edge."""
        low, high = self.y_range
        return round(
            self.bottom - (min(max(y, low), high) - low) / ((high - low) or 1) * (self.bottom - self.top), 1
        )


@dataclass(frozen=True)
class Stack:
    """One bar of `parts/stacks.html`: shares of a whole, side by side."""

    label: str
    shares: Sequence[tuple[str, float]]
    # A bar that leaves out the first of a series starts later, so that each keeps its colour.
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
