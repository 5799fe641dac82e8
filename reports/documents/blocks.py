"""The building blocks of a report. `templates/reports/report_pdf.html` draws each kind."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

# A table cell. Of several texts, the first is the main one and the rest are printed small below it.
Cell = str | tuple[str, ...]
LINES_AT_A_TIME = 200


@dataclass(frozen=True)
class Text:
    """A paragraph. `style` is its CSS class."""

    kind: ClassVar[str] = "text"
    text: str
    style: str = ""


def note(text: str) -> Text:
    """Return a paragraph in small type."""
    return Text(text, "note")


def legend(text: str) -> Text:
    """Return a note that stays on the same page as the table after it."""
    return Text(text, "note follows")


def callout(text: str) -> Text:
    """Return a highlighted paragraph."""
    return Text(text, "callout")


@dataclass(frozen=True)
class Heading:
    kind: ClassVar[str] = "heading"
    text: str


@dataclass(frozen=True)
class Figure:
    """An image, given by its data URL, with a caption."""

    kind: ClassVar[str] = "figure"
    address: str
    caption: str


@dataclass(frozen=True)
class Tiles:
    """A grid of headline numbers. Each tile is a label, a value and a remark."""

    kind: ClassVar[str] = "tiles"
    tiles: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Strip:
    """A cell that plots one site among the others. Positions are percentages of the cell's width."""

    own: float | None
    others: Sequence[float]
    standards: Sequence[float]


@dataclass(frozen=True)
class Line:
    """One row of a table."""

    cells: Sequence[Cell | Strip]
    # A "group" line is the heading of the "inner" lines that follow it. A "total" line is emphasized.
    style: str = ""


class PrintedColumn(NamedTuple):
    """A column's heading as the template draws it. The width is a percentage."""

    texts: tuple[str, ...]
    width: float
    is_number: bool


class PrintedCell(NamedTuple):
    """A cell as the template draws it: either texts or a strip."""

    texts: tuple[str, ...]
    strip: Strip | None
    is_number: bool


@dataclass(frozen=True)
class Table:
    """A table whose first columns hold text, and whose other columns hold numbers."""

    kind: ClassVar[str] = "table"
    head: Sequence[Cell]
    lines: Sequence[Line]
    # One percentage for each text column. The number columns share the rest of the width equally.
    widths: Sequence[float] = (40,)
    # What follows its number. Without one, it takes the heading that it stands under.
    title: str = ""
    # One weight for each number column, if they are not to be equally wide.
    weights: Sequence[float] = ()

    @property
    def columns(self) -> list[PrintedColumn]:
        text_columns = len(self.widths)
        weights = self.weights or [1] * (len(self.head) - text_columns)
        width_per_weight = (100 - sum(self.widths)) / max(sum(weights), 1)
        columns = []
        for index, heading in enumerate(self.head):
            is_number = index >= text_columns
            width = width_per_weight * weights[index - text_columns] if is_number else self.widths[index]
            columns.append(PrintedColumn(_texts(heading), round(width, 2), is_number))
        return columns

    @property
    def rows(self) -> list[tuple[str, list[PrintedCell]]]:
        """Each line's style and cells."""
        return [(line.style, self._printed_cells(line)) for line in self.lines]

    def _printed_cells(self, line: Line) -> list[PrintedCell]:
        cells = []
        for index, cell in enumerate(line.cells):
            if isinstance(cell, Strip):
                cells.append(PrintedCell(texts=(), strip=cell, is_number=False))
            else:
                cells.append(PrintedCell(_texts(cell), strip=None, is_number=index >= len(self.widths)))
        return cells


def long_table(
    head: Sequence[Cell], lines: Sequence[Line], widths: Sequence[float], title: str = ""
) -> Iterator[Table]:
    """Yield a table in parts, because one long table takes far longer to lay out than several short ones."""
    for start in range(0, len(lines), LINES_AT_A_TIME):
        yield Table(head, lines[start : start + LINES_AT_A_TIME], widths, title)


def _texts(cell: Cell) -> tuple[str, ...]:
    return cell if isinstance(cell, tuple) else (cell,)


Block = Text | Heading | Figure | Tiles | Table


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block] = field(default_factory=list)
    has_own_page: bool = False
    # Its pages are turned sideways, for tables that have the pooled columns too.
    is_wide: bool = False
