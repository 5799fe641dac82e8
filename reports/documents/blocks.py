"""The building blocks of a report. `templates/reports/report_pdf.html` draws each kind."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from hobit.documents.drawing import Drawing

# A table cell. Of several texts, the first is the main one and the rest are printed paler below it.
Cell = str | tuple[str, ...]
# A figure's drawings, from the top down. A page may break between them.
Picture = Sequence[Drawing]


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
    """A picture from `reports.documents.figures`, with a caption."""

    kind: ClassVar[str] = "figure"
    picture: Picture
    caption: str
    # What follows its number. Without one, it takes the heading that it stands under.
    title: str = ""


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
    def shares(self) -> list[float]:
        """Each column's share of the table's width."""
        weights = self.weights or [1] * (len(self.head) - len(self.widths))
        left_over = 100 - sum(self.widths)
        percents = [*self.widths, *[left_over * weight / sum(weights) for weight in weights]]
        # Text columns alone may not fill the width.
        total = min(sum(percents), 100)
        return [percent / total for percent in percents]


def long_table(
    head: Sequence[Cell], lines: Sequence[Line], widths: Sequence[float], title: str = ""
) -> Iterator[Table]:
    """Yield a listing of any length as one table, unless it has no lines."""
    if lines:
        yield Table(head, lines, widths, title)


Block = Text | Heading | Figure | Tiles | Table


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block] = field(default_factory=list)
    has_own_page: bool = False
    # Its pages are turned sideways, for tables that have the pooled columns too.
    is_wide: bool = False
    # False leaves it out of the contents, as suits the second and later of many pages of one kind.
    is_listed: bool = True
