"""Draws a table: its head, and its rows in groups between which a page may break. Lengths are in points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hobit.documents.drawing import LEADING, TEXT_COLOR, Drawing
from hobit.documents.lettering import BOLD, PLAIN, TITLE, Font, width_of, wrap
from reports.documents.blocks import Cell, Line, Strip, Table
from reports.documents.figures.palette import BLACK, GRAY, INK, WHITE

MUTED = "#46555c"
RULE = "#cfd6da"
SHADE = "#f1f4f5"
# The room at each side of a cell's text, and above and below it.
SIDE_PADDING = 2.5
END_PADDING = 2
# What a column gets on top of that, if there is room.
AIR = 4
INDENT = 7
TITLE_LEADING = 11
NARROWEST_STRIP = 60
USUAL_STRIP = 120
# A word that is wider than this may be split, so that it does not squeeze the other columns.
LONGEST_WORD = 110
# A table of a label and one number takes this share of the page.
NARROW_SHARE = 0.78
# A table whose rows are no higher than this, together, stays on one page.
SHORT_HEIGHT = 170
# Rows are gathered into groups of about this height, because each group costs WeasyPrint a box.
GROUP_HEIGHT = 50
# A heading and the indented rows under it stay on one page, if they are no higher than this.
SHORT_BLOCK_HEIGHT = 220
# No group is higher than this, so that any fits under the head on a page that is turned sideways.
MAX_GROUP_HEIGHT = 330
# A row with more lines of text than this is cut into several, so that it can run on to the next page.
MAX_LINES = 16


class Run(NamedTuple):
    """A text in a cell, and how it looks."""

    text: str
    font: Font
    color: str


class Row(NamedTuple):
    """A row whose texts have been broken into lines, with a run for each line."""

    cells: Sequence[Sequence[Run] | Strip]
    style: str
    height: float
    # False if the rest of it follows as another row.
    is_complete: bool = True


@dataclass(frozen=True)
class DrawnTable:
    """A table's title and head, which each of its pages repeats, and its groups of rows."""

    head: Drawing
    groups: Sequence[Drawing]


def draw_table(table: Table, title: str, page_width: float) -> DrawnTable:
    is_narrow = len(table.head) == 2 and len(table.widths) == 1
    width = NARROW_SHARE * page_width if is_narrow else page_width
    head_line = Line(table.head, "head")
    lines = [head_line, *table.lines]
    runs = [_runs_of(line, is_narrow) for line in lines]
    widths = _column_widths(table, width, lines, runs)
    grid = _Grid(width, widths, text_columns=len(table.widths))

    head = grid.row(runs[0], head_line.style)
    rows: list[Row] = []
    for line, cells in zip(table.lines, runs[1:], strict=True):
        rows += _cut_if_tall(grid.row(cells, line.style))
    return DrawnTable(grid.draw_head(title, head), [grid.draw_rows(group) for group in _groups(rows)])


def _runs_of(line: Line, is_narrow: bool) -> list[list[Run] | Strip]:
    cells: list[list[Run] | Strip] = []
    is_only_a_heading = line.style == "group" and not any(line.cells[1:])
    for index, cell in enumerate(line.cells[:1] if is_only_a_heading else line.cells):
        if isinstance(cell, Strip):
            cells.append(cell)
            continue
        is_bold = line.style in ("head", "total") or (line.style == "group" and index == 0)
        main, *others = _texts(cell)
        if is_narrow and line.style != "head":
            main = "   ".join([main, *others])
            others = []
        main_run = Run(main, BOLD if is_bold else PLAIN, TEXT_COLOR)
        cells.append([main_run, *[Run(text, PLAIN, MUTED) for text in others]])
    return cells


def _texts(cell: Cell) -> tuple[str, ...]:
    if isinstance(cell, tuple):
        return cell or ("",)
    return (cell,)


def _indent(style: str, column: int) -> float:
    return INDENT if style == "inner" and column == 0 else 0


def _column_widths(
    table: Table, width: float, lines: Sequence[Line], runs: Sequence[Sequence[Sequence[Run] | Strip]]
) -> list[float]:
    """Return the widths that the table asks for, adjusted so that no word is split and few numbers wrap."""
    count = len(table.head)
    # What each column needs to keep its words whole, to wrap none of its rows, and to wrap nothing at all.
    whole_words = [0.0] * count
    whole_rows = [0.0] * count
    roomy = [0.0] * count
    for line, cells in zip(lines, runs, strict=True):
        if len(cells) == 1:
            continue
        for column, cell in enumerate(cells):
            # The last term is against rounding.
            padding = 2 * SIDE_PADDING + _indent(line.style, column) + 0.01
            word_width, line_width = _extents(cell)
            in_a_row = word_width if line.style == "head" else line_width
            whole_words[column] = max(whole_words[column], word_width + padding)
            whole_rows[column] = max(whole_rows[column], in_a_row + padding)
            roomy[column] = max(roomy[column], line_width + padding + AIR)
    text_columns = len(table.widths)
    whole_numbers = whole_words[:text_columns] + whole_rows[text_columns:]

    widths = [width * share for share in table.shares]
    # Each need is met first from the room that others miss least.
    for floors in (roomy, whole_rows, whole_words):
        widths = _widened(widths, whole_words, floors)
    for floors in (roomy, whole_rows):
        widths = _widened(widths, whole_numbers, floors)
    widths = _widened(widths, whole_rows, [needed + AIR for needed in whole_rows])
    return _widened(widths, roomy, roomy)


def _extents(cell: Sequence[Run] | Strip) -> tuple[float, float]:
    """Return the widths of the cell's longest word and of its longest line."""
    if isinstance(cell, Strip):
        return NARROWEST_STRIP, USUAL_STRIP
    word_width = 0.0
    line_width = 0.0
    for text, font, _ in cell:
        for line in text.splitlines():
            line_width = max(line_width, width_of(line, font))
            word_width = max(word_width, *[width_of(word, font) for word in line.split(" ")])
    return min(word_width, LONGEST_WORD), line_width


def _widened(widths: Sequence[float], targets: Sequence[float], floors: Sequence[float]) -> list[float]:
    """Widen columns toward their targets, with what the others have above their floors."""
    total = sum(widths)
    lacks = [max(min(target, total) - width, 0) for width, target in zip(widths, targets, strict=True)]
    spares = [max(width - floor, 0) for width, floor in zip(widths, floors, strict=True)]
    moved = min(sum(lacks), sum(spares))
    if not moved:
        return list(widths)
    return [
        width + moved * (lack / sum(lacks) - spare / sum(spares))
        for width, lack, spare in zip(widths, lacks, spares, strict=True)
    ]


def _line_count(cells: Sequence[Sequence[Run] | Strip]) -> int:
    return max([1, *[len(cell) for cell in cells if not isinstance(cell, Strip)]])


def _height(cells: Sequence[Sequence[Run] | Strip]) -> float:
    return LEADING * _line_count(cells) + 2 * END_PADDING


def _cut_if_tall(row: Row) -> Iterator[Row]:
    line_count = _line_count(row.cells)
    if line_count <= MAX_LINES:
        yield row
        return
    for start in range(0, line_count, MAX_LINES):
        end = start + MAX_LINES
        cells: list[Sequence[Run] | Strip] = []
        for cell in row.cells:
            if isinstance(cell, Strip):
                cells.append([] if start else cell)
            else:
                cells.append(cell[start:end])
        yield Row(cells, row.style, _height(cells), is_complete=end >= line_count)


def _groups(rows: Sequence[Row]) -> Iterator[Sequence[Row]]:
    """Yield the rows in groups that stay together on a page."""
    is_short = sum(row.height for row in rows) <= SHORT_HEIGHT
    group: list[Row] = []
    for index, row in enumerate(rows):
        height = sum(member.height for member in group)
        may_break = not is_short and height >= GROUP_HEIGHT and _may_break_before(rows, index)
        if group and (may_break or height + row.height > MAX_GROUP_HEIGHT):
            yield group
            group = []
        group.append(row)
    if group:
        yield group


def _may_break_before(rows: Sequence[Row], index: int) -> bool:
    """Return False if a break would leave the first or last row alone, or a heading without its rows."""
    is_near_an_end = index < 2 or index > len(rows) - 2
    follows_its_heading = rows[index - 1].style == "group" and rows[index].style != "group"
    return not is_near_an_end and not follows_its_heading and not _is_in_a_short_block(rows, index)


def _is_in_a_short_block(rows: Sequence[Row], index: int) -> bool:
    """Return whether the row is indented under a heading that is short enough, with its rows, to stay whole.

    The heading often holds the denominators of the rows under it.
    """
    if rows[index].style != "inner":
        return False
    start = end = index
    while start > 0 and rows[start].style == "inner":
        start -= 1
    while end < len(rows) and rows[end].style == "inner":
        end += 1
    return sum(row.height for row in rows[start:end]) <= SHORT_BLOCK_HEIGHT


@dataclass(frozen=True)
class _Grid:
    """The columns of one table."""

    width: float
    widths: Sequence[float]
    text_columns: int

    def row(self, cells: Sequence[Sequence[Run] | Strip], style: str) -> Row:
        wrapped: list[Sequence[Run] | Strip] = []
        for column, cell in enumerate(cells):
            if isinstance(cell, Strip):
                wrapped.append(cell)
                continue
            # The only cell of a row has the whole width.
            width = self.width if len(cells) == 1 else self.widths[column]
            room = width - 2 * SIDE_PADDING - _indent(style, column)
            wrapped.append(
                [Run(line, font, color) for text, font, color in cell for line in wrap(text, room, font)]
            )
        return Row(wrapped, style, _height(wrapped))

    def draw_head(self, title: str, head: Row) -> Drawing:
        title_lines = wrap(title, self.width, TITLE)
        top = TITLE_LEADING * len(title_lines) + 1
        drawing = Drawing(self.width, top + head.height)
        for index, line in enumerate(title_lines):
            drawing.text(line, (0, TITLE_LEADING * (index + 0.5)), font=TITLE, color=INK)
        self._draw_cells(drawing, head, top)
        self._draw_rule(drawing, drawing.height, TEXT_COLOR, 0.8)
        return drawing

    def draw_rows(self, rows: Sequence[Row]) -> Drawing:
        drawing = Drawing(self.width, 0)
        for row in rows:
            top = drawing.height
            drawing.height += row.height
            if row.style == "group":
                drawing.box((0, top), (self.width, drawing.height), SHADE)
            self._draw_cells(drawing, row, top)
            if row.is_complete:
                self._draw_rule(drawing, drawing.height, RULE, 0.4)
        return drawing

    def _draw_rule(self, drawing: Drawing, bottom: float, color: str, thickness: float) -> None:
        y = bottom - thickness / 2
        drawing.line([(0, y), (self.width, y)], color, thickness)

    def _draw_cells(self, drawing: Drawing, row: Row, top: float) -> None:
        edge = 0.0
        for column, cell in enumerate(row.cells):
            left = edge + SIDE_PADDING + _indent(row.style, column)
            edge += self.widths[column]
            right = edge - SIDE_PADDING
            y = top + END_PADDING + LEADING / 2
            if isinstance(cell, Strip):
                _draw_strip(drawing, cell, left, right, y)
                continue
            if row.style == "head":
                # A heading stands on the rule below it.
                y += LEADING * (_line_count(row.cells) - len(cell))
            for text, font, color in cell:
                if column < self.text_columns:
                    drawing.text(text, (left, y), "start", font, color)
                else:
                    drawing.text(text, (right, y), "end", font, color)
                y += LEADING


def _draw_strip(drawing: Drawing, strip: Strip, left: float, right: float, y: float) -> None:
    def x(percent: float) -> float:
        return left + (right - left) * percent / 100

    drawing.line([(left, y), (right, y)], RULE, 0.5)
    for standard in strip.standards:
        drawing.line([(x(standard), y - 5.5), (x(standard), y + 5.5)], BLACK, 1)
    for other in strip.others:
        drawing.dot((x(other), y), 1.5, WHITE, GRAY)
    if strip.own is not None:
        drawing.dot((x(strip.own), y), 3.1, INK)
