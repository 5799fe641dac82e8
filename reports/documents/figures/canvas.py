"""What all figures share: their size, scales, axes, rows of panels and legends. Lengths are in points."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from hobit.documents.charts import Point, round_step
from hobit.documents.drawing import LEADING, Drawing
from hobit.documents.lettering import BOLD, shorten, width_of, wrap
from reports.documents.figures.palette import BLACK, FAINT, GRAY

Item = TypeVar("Item")

# The width of the text on an upright page. A figure is never scaled, so its type keeps its size.
WIDTH = 504
POINTS_PER_INCH = 72
# The height of a labeled row, such as a bar.
ROW = 11.5
# More rows than this would not fit a page that is turned sideways.
MAX_ROWS = 25
# The room under a plot for its ticks' labels, and for one more line of text.
AXIS = 15
LINE = 12
# The room to the left of a plot for its ticks' labels and its unit, and to the right for half a label.
LEFT_MARGIN = 38
RIGHT_MARGIN = 14
DASHED = (3, 2)
DOTTED = (1.2, 1.6)


@dataclass(frozen=True)
class Scale:
    """Puts the values from `low` to `high` at the positions from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, value: float) -> float:
        """Return the value's position. A value off the scale is put at its edge."""
        on_scale = min(max(value, self.low), self.high)
        share = (on_scale - self.low) / ((self.high - self.low) or 1)
        return float(self.start + share * (self.end - self.start))

    def ticks(self, spacing: float = 26, *, are_whole: bool = False) -> dict[float, str]:
        """Return round values at least `spacing` apart, with their labels."""
        least_step = ((self.high - self.low) or 1) * spacing / abs(self.end - self.start)
        power = 1 if are_whole else 10.0 ** math.floor(math.log10(least_step))
        step = power * round_step(least_step / power)
        multiples = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        return {multiple * step: f"{multiple * step:g}".replace("-", "−") for multiple in multiples}


def padded_range(values: Iterable[float], low: float | None = None, high: float | None = None) -> Point:
    """Return the ends of a scale that holds the values, with a little room at each end that is not given."""
    known = [value for value in (*values, low, high) if value is not None]
    least = min(known, default=0)
    most = max(known, default=0)
    room = 0.06 * ((most - least) or abs(most)) or 1
    return (least - room if low is None else low, most + room if high is None else high)


def row_scale(count: int, top: float, row_height: float = ROW) -> Scale:
    """Return a scale that puts row 0 at the top. Like any y scale it starts at the plot's bottom."""
    return _RowScale(-0.5, count - 0.5, top + count * row_height, top)


class _RowScale(Scale):
    def __call__(self, value: float) -> float:
        return super().__call__(self.low + self.high - value)


@dataclass(frozen=True)
class Plot:
    """A part of a drawing with two scales. Its methods take data values. `y` starts at the bottom."""

    drawing: Drawing
    x: Scale
    y: Scale

    def at(self, x: float, y: float) -> Point:
        return self.x(x), self.y(y)

    def line(
        self, points: Iterable[Point], color: str, thickness: float, dashes: Sequence[float] = ()
    ) -> None:
        self.drawing.line([self.at(*point) for point in points], color, thickness, dashes)

    def band(self, lows: Sequence[Point], highs: Sequence[Point]) -> None:
        """Shade what lies between two lines."""
        self.drawing.polygon([self.at(*point) for point in [*lows, *reversed(highs)]], FAINT)

    def vertical(
        self, x: float, color: str = BLACK, thickness: float = 0.7, dashes: Sequence[float] = DASHED
    ) -> None:
        self.line([(x, self.y.low), (x, self.y.high)], color, thickness, dashes)

    def title(self, lines: Sequence[str]) -> None:
        """Write the lines above the plot."""
        middle = (self.x.start + self.x.end) / 2
        for index, line in enumerate(lines):
            lines_below = len(lines) - 1 - index
            self.drawing.text(line, (middle, self.y.end - 8 - LEADING * lines_below), "middle", BOLD)

    def x_axis(self, ticks: Mapping[float, str], unit: str = "", *, has_grid: bool = False) -> None:
        """Draw the axis under the plot. It needs the room of `AXIS`, and a `LINE` more for a unit."""
        bottom = self.y.start
        for value in ticks:
            if has_grid:
                self.vertical(value, FAINT, 0.6, ())
            self.drawing.line([(self.x(value), bottom), (self.x(value), bottom + 3)], GRAY, 0.6)
        self.drawing.line([(self.x.start, bottom), (self.x.end, bottom)], GRAY, 0.6)
        self.x_labels(ticks, bottom + 9)
        self.drawing.text(unit, ((self.x.start + self.x.end) / 2, bottom + 9 + LINE), "middle")

    def x_labels(self, ticks: Mapping[float, str], y: float) -> None:
        """Write each label under its value, unless it would run into the one before, or off the drawing."""
        taken_to = -2.0
        for value, label in sorted(ticks.items()):
            half = width_of(label) / 2
            middle = self.x(value)
            if middle - half >= taken_to + 2 and middle + half <= self.drawing.width:
                self.drawing.text(label, (middle, y), "middle")
                taken_to = middle + half

    def y_axis(self, ticks: Mapping[float, str], unit: str = "", *, has_grid: bool = False) -> None:
        """Draw the axis to the left of the plot. The unit stands upright at the drawing's edge."""
        left = self.x.start
        for value, label in ticks.items():
            y = self.y(value)
            if has_grid:
                self.drawing.line([(left, y), (self.x.end, y)], FAINT, 0.6)
            self.drawing.line([(left - 3, y), (left, y)], GRAY, 0.6)
            self.drawing.text(label, (left - 5, y), "end")
        self.drawing.line([(left, self.y.start), (left, self.y.end)], GRAY, 0.6)
        self.drawing.text(unit, (5, (self.y.start + self.y.end) / 2), "middle", is_upright=True)

    def row_labels(self, labels: Sequence[str]) -> None:
        """Label the rows, in the room to the left of the plot. Tables give a shortened label in full."""
        right = self.x.start - 6
        for row, label in enumerate(labels):
            self.drawing.text(shorten(label, right), (right, self.y(row)), "end")


def label_room(labels: Iterable[str], at_most: float) -> float:
    """Return where a plot must start for `row_labels` to fit to its left."""
    return min(max(map(width_of, labels), default=0) + 7, at_most)


def title_lines(title: str, width: float, at_most: int = 2) -> list[str]:
    lines = wrap(title, width, BOLD)
    if len(lines) > at_most:
        lines[at_most - 1 :] = [shorten(" ".join(lines[at_most - 1 :]), width, BOLD)]
    return lines


def in_batches(items: Sequence[Item], size: int) -> Iterator[Sequence[Item]]:
    for start in range(0, len(items), size):
        yield items[start : start + size]


def row_batches(count: int) -> Iterator[Sequence[int]]:
    """Split the numbers of the rows into about equal batches, each of which fits on a page."""
    batches = max(math.ceil(count / MAX_ROWS), 1)
    return in_batches(range(count), max(math.ceil(count / batches), 1))


def columns(count: int, left: float, gap: float) -> list[Point]:
    """Return where each of `count` equal panels starts and ends, from `left` to the right margin."""
    width = (WIDTH - RIGHT_MARGIN - left - gap * (count - 1)) / count
    starts = [left + index * (width + gap) for index in range(count)]
    return [(start, start + width) for start in starts]


# Draws a mark that is centered on the point.
Mark = Callable[[Drawing, Point], None]


class Key(NamedTuple):
    """One entry of a legend."""

    label: str
    mark: Mark


def swatch(color: str) -> Mark:
    def draw(drawing: Drawing, center: Point) -> None:
        x, y = center
        drawing.box((x - 6, y - 3.5), (x + 6, y + 3.5), color, GRAY)

    return draw


def stroke(color: str, thickness: float, dashes: Sequence[float] = ()) -> Mark:
    def draw(drawing: Drawing, center: Point) -> None:
        x, y = center
        drawing.line([(x - 7, y), (x + 7, y)], color, thickness, dashes)

    return draw


def add_legend(drawing: Drawing, keys: Iterable[Key], left: float) -> None:
    """Lengthen the drawing by a legend, in as many lines as it needs."""
    mark_room = 17
    x = left
    drawing.height += LINE + 2
    for key in keys:
        label = shorten(key.label, WIDTH - left - mark_room)
        width = mark_room + width_of(label)
        if x + width > WIDTH:
            x = left
            drawing.height += LINE
        y = drawing.height - LINE / 2
        key.mark(drawing, (x + 7, y))
        drawing.text(label, (x + mark_room, y))
        x += width + 10
