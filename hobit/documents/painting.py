"""Paints drawings on WeasyPrint's pages, where each stands in for an image."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from hobit.documents.drawing import ADDRESS_PREFIX, Drawing, Label, Shape
from hobit.documents.lettering import Font, operators_for

PIXELS_PER_POINT = 4 / 3


@dataclass(frozen=True)
class PaintedDrawing:
    """A drawing with the two methods that WeasyPrint calls on an image."""

    drawing: Drawing
    # The operators of each text that this PDF has shown so far. Tables repeat most of their cells.
    shown: dict[tuple[str, Font], bytes]

    def get_intrinsic_size(self, resolution: float, font_size: float) -> tuple[float, float, float]:
        width = self.drawing.width * PIXELS_PER_POINT
        height = self.drawing.height * PIXELS_PER_POINT
        return width, height, width / height

    def draw(self, stream: Any, width: float, height: float, style: Any) -> None:
        """Paint at the drawing's own size, whatever room it is given, so that its type never shrinks."""
        stream.transform(a=PIXELS_PER_POINT, d=PIXELS_PER_POINT)
        # Round joins, or a steep turn in a line would grow a spike.
        operators = [b"1 j", *map(_shape_operators, self.drawing.shapes), b"BT"]
        operators += [self._label_operators(label, stream) for label in self.drawing.labels]
        stream.stream.append(b"\n".join([*operators, b"ET"]))

    def _label_operators(self, label: Label, stream: Any) -> bytes:
        key = (label.text, label.font)
        if key not in self.shown:
            self.shown[key] = operators_for(label.text, label.font, stream)
        direction = b"0 -1 -1 0" if label.is_upright else b"1 0 0 -1"
        placing = b"%s rg %s %.2f %.2f Tm\n" % (_rgb(label.color), direction, label.x, label.y)
        return placing + self.shown[key]


def images_for(addresses: list[str]) -> dict[str, PaintedDrawing]:
    """Return what to paint for each address that is a drawing's. The result serves only one PDF."""
    shown: dict[tuple[str, Font], bytes] = {}
    return {
        address: PaintedDrawing(Drawing.at(address), shown)
        for address in addresses
        if address.startswith(ADDRESS_PREFIX)
    }


def _shape_operators(shape: Shape) -> bytes:
    operators = []
    if shape.fill:
        operators.append(b"%s rg" % _rgb(shape.fill))
    if shape.stroke:
        dashes = b" ".join(b"%.2f" % length for length in shape.dashes)
        operators.append(b"%s RG %.2f w [%s] 0 d" % (_rgb(shape.stroke), shape.thickness, dashes))
    (start_x, start_y), *others = shape.points
    operators.append(b"%.2f %.2f m" % (start_x, start_y))
    operators += [b"%.2f %.2f l" % (x, y) for x, y in others]
    if not shape.fill:
        operators.append(b"S")
    elif shape.stroke:
        operators.append(b"b")
    else:
        operators.append(b"f")
    return b" ".join(operators)


@cache
def _rgb(color: str) -> bytes:
    return b" ".join(b"%.3f" % (channel / 255) for channel in bytes.fromhex(color.removeprefix("#")))
