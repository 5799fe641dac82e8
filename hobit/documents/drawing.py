"""A drawing for a PDF: shapes and lines of real text, each at a given place.

WeasyPrint takes about a millisecond for each box that it lays out, and for every few letters of an SVG.
A drawing is one box, however much it holds. Lengths are in points, and y runs down the page.
"""

import base64
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

from hobit.documents.charts import Point
from hobit.documents.lettering import PLAIN, Font, width_of

ADDRESS_PREFIX = "data:application/x-hobit-drawing;base64,"
TEXT_COLOR = "#17242a"
# The distance from one line of text to the next.
LEADING = 10
# How far the middle of a digit is above its baseline, as a share of the font's size.
MIDDLE_OF_TEXT = 0.35
# At the size of a dot, this polygon cannot be told from a circle.
UNIT_CIRCLE = [(math.cos(step * math.pi / 8), math.sin(step * math.pi / 8)) for step in range(16)]

Alignment = Literal["start", "middle", "end"]
SHARE_BEFORE_ANCHOR: dict[Alignment, float] = {"start": 0, "middle": 0.5, "end": 1}


class Shape(NamedTuple):
    """A polygon if it has a fill, and otherwise a line. A color is "#rrggbb", or empty for none."""

    points: Sequence[Point]
    fill: str
    stroke: str
    thickness: float
    dashes: Sequence[float]


class Label(NamedTuple):
    """One line of text, whose baseline starts at x and y. Upright text reads from the bottom up."""

    text: str
    x: float
    y: float
    font: Font
    color: str
    is_upright: bool


@dataclass
class Drawing:
    """Its shapes are painted first, and then its labels, which a reader copies in the order given."""

    width: float
    height: float
    shapes: list[Shape] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)

    def line(
        self, points: Sequence[Point], color: str, thickness: float, dashes: Sequence[float] = ()
    ) -> None:
        if len(points) > 1:
            self.shapes.append(Shape(points, "", color, thickness, dashes))

    def polygon(self, corners: Sequence[Point], fill: str, edge: str = "", thickness: float = 0.5) -> None:
        if len(corners) > 2:
            self.shapes.append(Shape(corners, fill, edge, thickness, ()))

    def box(self, corner: Point, opposite: Point, fill: str, edge: str = "") -> None:
        left, top = corner
        right, bottom = opposite
        self.polygon([corner, (right, top), opposite, (left, bottom)], fill, edge)

    def dot(self, center: Point, radius: float, fill: str, edge: str = "") -> None:
        x, y = center
        corners = [(x + radius * across, y + radius * down) for across, down in UNIT_CIRCLE]
        self.polygon(corners, fill, edge, thickness=0.8)

    def text(
        self,
        text: str,
        anchor: Point,
        align: Alignment = "start",
        font: Font = PLAIN,
        color: str = TEXT_COLOR,
        *,
        is_upright: bool = False,
    ) -> None:
        """Write one line, with the anchor at half the height of its digits."""
        if not text:
            return
        x, y = anchor
        back = SHARE_BEFORE_ANCHOR[align] * width_of(text, font)
        to_baseline = MIDDLE_OF_TEXT * font.size
        if is_upright:
            self.labels.append(Label(text, x + to_baseline, y + back, font, color, is_upright))
        else:
            self.labels.append(Label(text, x - back, y + to_baseline, font, color, is_upright))

    @property
    def address(self) -> str:
        """The drawing as a data URL, for the `src` of an image in a PDF's template."""
        content = json.dumps([self.width, self.height, self.shapes, self.labels])
        return ADDRESS_PREFIX + base64.b64encode(content.encode()).decode()

    @classmethod
    def at(cls, address: str) -> Self:
        """Return the drawing that has this address."""
        width, height, shapes, labels = json.loads(base64.b64decode(address.removeprefix(ADDRESS_PREFIX)))
        return cls(
            width,
            height,
            [Shape(*shape) for shape in shapes],
            [Label(text, x, y, Font(*font), *rest) for text, x, y, font, *rest in labels],
        )
