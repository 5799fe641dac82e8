"""What commentary may hold: paragraphs, and a table that fits on one page."""

import re
import textwrap
from collections.abc import Sequence

from hobit.common.text import clean_text
from hobit.errors import Refused
from reports.models import Commentary

# A table's cells, row by row. The first row holds the headings, and all are equally long.
Rows = Sequence[Sequence[str]]

MAX_TEXT_LENGTH = 10_000
MAX_TITLE_LENGTH = 120
# Not counting the headings.
MAX_ROWS = 40
MAX_COLUMNS = 10
MAX_CELL_LENGTH = 200
# What a page holds in a table's type, with some to spare.
CHARACTERS_ACROSS = 105
LINES_DOWN = 48
# The space between two columns, in characters.
GUTTER = 2
# Longer text wraps, and makes its column no wider.
WIDEST_COLUMN = 40

# A blank line ends a paragraph, and each item of a list starts one.
_PARAGRAPH_BREAK = re.compile(r"\n\s*\n|\n(?=[ \t]*(?:[-*•]|\d{1,2}[.)])\s)")


def checked_commentary(text: str, table_title: str, table: Rows) -> Commentary | None:
    """Return the commentary, tidied and not yet saved, or None if it is empty. Refuse it if it cannot fit."""
    text = clean_text(text)
    table_title = _one_line(table_title)
    rows = [[_one_line(cell) for cell in row] for row in table]
    if len(text) > MAX_TEXT_LENGTH:
        raise Refused(f"The commentary has {len(text):,} characters. Shorten it to {MAX_TEXT_LENGTH:,}.")
    if len(table_title) > MAX_TITLE_LENGTH:
        raise Refused(f"Shorten the table's title to {MAX_TITLE_LENGTH} characters.")
    if rows and not table_title:
        raise Refused("Give the table a title.")
    if table_title and not rows:
        raise Refused("There is a title but no table. Add the table, or delete the title.")
    if rows:
        require_fit(rows)
    if not text and not rows:
        return None
    return Commentary(text=text, table_title=table_title, table=rows)


def require_fit(rows: Rows) -> None:
    """Refuse a table that would not fit on one page."""
    head, *body = rows
    if len(head) > MAX_COLUMNS:
        raise Refused(f"The table has {len(head)} columns, and a page holds {MAX_COLUMNS}.")
    if len(body) > MAX_ROWS:
        raise Refused(f"The table has {len(body):,} rows under its headings, and a page holds {MAX_ROWS}.")
    for number, row in enumerate(rows, start=1):
        if any(len(cell) > MAX_CELL_LENGTH for cell in row):
            raise Refused(f"Row {number} has a cell of more than {MAX_CELL_LENGTH} characters. Shorten it.")
    lines = _printed_lines(rows)
    if lines > LINES_DOWN:
        raise Refused(
            f"The table's text would wrap to about {lines} lines, and a page holds {LINES_DOWN}. "
            "Shorten the longest cells, or leave out some rows."
        )


def paragraphs(text: str) -> list[str]:
    return [_one_line(part) for part in _PARAGRAPH_BREAK.split(text) if part.strip()]


def column_shares(rows: Rows) -> list[float]:
    """Return each column's share of the page's width, going by its longest text."""
    needs = []
    for heading, *cells in zip(*rows, strict=True):
        # A heading can wrap between its words.
        longest = max((len(text) for text in [*heading.split(), *cells]), default=0)
        needs.append(min(max(longest, 4), WIDEST_COLUMN) + GUTTER)
    return [need / sum(needs) for need in needs]


def _printed_lines(rows: Rows) -> int:
    """Estimate how many lines the table takes once its cells have wrapped."""
    widths = [max(round(share * CHARACTERS_ACROSS) - GUTTER, 1) for share in column_shares(rows)]
    lines = 0
    for row in rows:
        heights = [len(textwrap.wrap(cell, width)) for cell, width in zip(row, widths, strict=True)]
        lines += max([1, *heights])
    return lines


def _one_line(text: str) -> str:
    return " ".join(clean_text(text).split())
