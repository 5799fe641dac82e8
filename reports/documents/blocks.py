"""What a report is made of. `templates/reports/report_pdf.html` draws each kind."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

# The first text is the cell's own, and any others stand under it in small type.
Cell = str | tuple[str, ...]
LINES_AT_A_TIME = 200


@dataclass(frozen=True)
class Text:
    kind: ClassVar[str] = "text"
    text: str
    style: str = ""


def note(text: str) -> Text:
    return Text(text, "note")


def legend(text: str) -> Text:
    """A note that stays with the table after it."""
    return Text(text, "note follows")


def callout(text: str) -> Text:
    return Text(text, "callout")


@dataclass(frozen=True)
class Heading:
    kind: ClassVar[str] = "heading"
    text: str


@dataclass(frozen=True)
class Figure:
    kind: ClassVar[str] = "figure"
    address: str
    caption: str


@dataclass(frozen=True)
class Tiles:
    """Each is a label, a figure and a remark."""

    kind: ClassVar[str] = "tiles"
    tiles: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Strip:
    """A cell that places one site among the others. Positions are percentages of its width."""

    own: float | None
    others: Sequence[float]
    standards: Sequence[float]


@dataclass(frozen=True)
class Line:
    cells: Sequence[Cell | Strip]
    # "group" heads the "inner" lines that follow it; "total" stands out.
    style: str = ""


@dataclass(frozen=True)
class Table:
    """The first columns hold text, and `widths` are their percentages. The rest hold numbers."""

    kind: ClassVar[str] = "table"
    head: Sequence[Cell]
    lines: Sequence[Line]
    widths: Sequence[float] = (40,)

    @property
    def columns(self) -> list[tuple[tuple[str, ...], float, bool]]:
        """Heading, width, and whether it holds numbers."""
        words = len(self.widths)
        widths = [*self.widths, *[(100 - sum(self.widths)) / max(len(self.head) - words, 1)] * len(self.head)]
        return [
            (_texts(cell), round(widths[index], 2), index >= words) for index, cell in enumerate(self.head)
        ]

    @property
    def rows(self) -> list[tuple[str, list[tuple[tuple[str, ...], Strip | None, bool]]]]:
        """Each line's style, and for each cell its texts or picture, and whether it holds numbers."""
        return [
            (
                line.style,
                [
                    ((), cell, False)
                    if isinstance(cell, Strip)
                    else (_texts(cell), None, index >= len(self.widths))
                    for index, cell in enumerate(line.cells)
                ],
            )
            for line in self.lines
        ]


def long_table(head: Sequence[Cell], lines: Sequence[Line], widths: Sequence[float]) -> Iterator[Table]:
    """In parts, since layout slows down faster than a table grows."""
    for start in range(0, len(lines), LINES_AT_A_TIME):
        yield Table(head, lines[start : start + LINES_AT_A_TIME], widths)


def _texts(cell: Cell) -> tuple[str, ...]:
    return cell if isinstance(cell, tuple) else (cell,)


Block = Text | Heading | Figure | Tiles | Table


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block] = field(default_factory=list)
    has_own_page: bool = False
