"""What CSV and XLSX have in common: numbered lines of trimmed cells, within the limits."""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from hobit.tables import limits
from hobit.tables.errors import TableError

_NO_BREAK_SPACES = "\u00a0\u2007\u202f"
_INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff\u00ad"
# Text that was pasted from a document brings these along. The first become spaces, and the rest are dropped.
_PASTED = str.maketrans(_NO_BREAK_SPACES, " " * len(_NO_BREAK_SPACES), _INVISIBLE)


class Line(NamedTuple):
    """One row of a file, with the number that a spreadsheet shows for it."""

    number: int
    cells: list[str]


class CellBudget:
    """Counts the cells read against the limit. One serves a whole file, so that sheets cannot multiply it."""

    def __init__(self) -> None:
        self._left = limits.MAX_CELLS

    def spend(self, cells: int, source: str) -> None:
        # A blank row counts as one cell.
        self._left -= cells or 1
        if self._left < 0:
            raise TableError(
                f"There are more than {limits.MAX_CELLS:,} cells, counting blank ones. "
                "Copy only the table into a new file.",
                source=source,
            )


def clean(text: str) -> str:
    """Trim a cell's text, and normalize its line ends, its accents and any invisible characters."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_PASTED))
    return text.strip().replace("\r\n", "\n").replace("\r", "\n")


def filled_lines(records: Iterable[Sequence[str]], source: str, budget: CellBudget) -> Iterator[Line]:
    """Yield the rows that are not blank, with their cells cleaned."""
    for number, record in enumerate(records, start=1):
        budget.spend(len(record), source)
        if not any(record):
            continue
        cells = [clean(cell) if cell else cell for cell in record]
        if any(cells):
            yield Line(number, cells)


def within_limits(header: Line, lines: Iterable[Line], source: str) -> list[Line]:
    """Return the lines as a list, or raise TableError if the table has too many columns or rows."""
    if any(header.cells[limits.MAX_COLUMNS :]):
        raise TableError(
            f"There are more than {limits.MAX_COLUMNS:,} columns. Delete those not needed.", source=source
        )
    body: list[Line] = []
    for line in lines:
        if len(body) == limits.MAX_ROWS:
            raise TableError(f"There are more than {limits.MAX_ROWS:,} rows. Split the file.", source=source)
        body.append(line)
    return body
