"""Numbers a report's tables and figures, and gives them the form that the template prints."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

from hobit.documents.drawing import Drawing
from reports.documents.blocks import Block, Figure, Heading, Section, Table, Text, Tiles
from reports.documents.figures.canvas import WIDTH
from reports.documents.tables import draw_table

# The width of the text on a page that is turned sideways, in points.
SIDEWAYS_WIDTH = 684
# A figure that is no higher than this stays on one page. A higher one may break between its drawings.
SHORT_FIGURE = 260


@dataclass(frozen=True)
class PrintedTable:
    kind: ClassVar[str] = "table"
    head: Drawing
    groups: Sequence[Drawing]


@dataclass(frozen=True)
class PrintedFigure:
    """A figure whose `last` drawings stay on one page with its caption."""

    kind: ClassVar[str] = "figure"
    first: Sequence[Drawing]
    last: Sequence[Drawing]
    title: str
    caption: str


PrintedBlock = Text | Heading | Tiles | PrintedTable | PrintedFigure


@dataclass(frozen=True)
class PrintedSection:
    section: Section
    # The name by which the contents link to it.
    anchor: str
    blocks: Sequence[PrintedBlock]


def printed(sections: Sequence[Section]) -> list[PrintedSection]:
    """Return the sections with their tables and figures numbered in one run through all of them."""
    numbering = _Numbering()
    return [
        PrintedSection(section, f"section-{number}", list(numbering.blocks_of(section)))
        for number, section in enumerate(sections, start=1)
    ]


@dataclass
class _Numbering:
    tables: int = 0
    figures: int = 0

    def blocks_of(self, section: Section) -> Iterator[PrintedBlock]:
        heading = section.title
        width = SIDEWAYS_WIDTH if section.is_wide else WIDTH
        previous: Block | None = None
        for block in section.blocks:
            if isinstance(block, Heading):
                heading = block.text
            if isinstance(block, Table):
                yield self._table(block, heading, width, is_continued=_continues(block, previous))
            elif isinstance(block, Figure):
                yield self._figure(block, heading)
            else:
                yield block
            previous = block

    def _table(self, table: Table, heading: str, width: float, *, is_continued: bool) -> PrintedTable:
        if is_continued:
            number = f"Table {self.tables}, continued"
        else:
            self.tables += 1
            number = f"Table {self.tables}"
        drawn = draw_table(table, f"{number}. {table.title or heading}", width)
        return PrintedTable(drawn.head, drawn.groups)

    def _figure(self, figure: Figure, heading: str) -> PrintedFigure:
        self.figures += 1
        title = f"Figure {self.figures}. {figure.title or heading}."
        if sum(drawing.height for drawing in figure.picture) <= SHORT_FIGURE:
            return PrintedFigure([], figure.picture, title, figure.caption)
        return PrintedFigure(figure.picture[:-1], figure.picture[-1:], title, figure.caption)


def _continues(table: Table, previous: Block | None) -> bool:
    """Return whether the table has more columns for the rows of the one just before it."""
    if not isinstance(previous, Table) or previous.title != table.title:
        return False
    return [line.cells[0] for line in table.lines] == [line.cells[0] for line in previous.lines]
