"""Finds the row that names the columns, below whatever titles and notes come first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

from hobit.tables import limits
from hobit.tables.errors import MissingColumns, TableError, shorten
from hobit.tables.grid import Line

MAX_NAMES_SHOWN = 12


@lru_cache(maxsize=1024)
def column_key(name: str) -> str:
    """Return the key by which names are compared: `Subject ID`, `subject_id` and `SUBJECT-ID` share one."""
    return " ".join(name.casefold().replace("_", " ").replace("-", " ").split())


@dataclass(frozen=True)
class Header:
    """A line that may be the header. `missing` lists the required columns that it lacks."""

    source: str
    line: Line
    missing: list[str]

    @property
    def names(self) -> list[str]:
        return [cell for cell in self.line.cells if column_key(cell)]

    @property
    def fit(self) -> tuple[int, int]:
        """Rank this line as a header: fewer missing columns is better, and then more names."""
        return -len(self.missing), len(self.names)

    def positions(self) -> dict[str, int]:
        """Return each column's index by its key, or raise TableError if two columns share a name."""
        positions: dict[str, int] = {}
        for position, name in enumerate(self.line.cells):
            key = column_key(name)
            if not key:
                continue
            if key in positions:
                raise TableError(
                    f"Columns {positions[key] + 1} and {position + 1} are both named '{shorten(name)}'. "
                    "Rename or delete one.",
                    source=self.source,
                    row=self.line.number,
                )
            positions[key] = position
        return positions


def find_header(lines: Iterator[Line], columns: Sequence[str], source: str) -> Header | None:
    """Return the first line that has every column, and leave `lines` just past it.

    If there is none, return the line that comes nearest, or None if there are no lines.
    """
    nearest = None
    for line in islice(lines, limits.HEADER_WITHIN):
        keys = {column_key(cell) for cell in line.cells}
        missing = [column for column in columns if column_key(column) not in keys]
        header = Header(source, line, missing)
        if not header.missing:
            return header
        if nearest is None or header.fit > nearest.fit:
            nearest = header
    return nearest


def no_header_error(nearest: Header | None, columns: Sequence[str], source: str) -> TableError:
    """Return the error for a table without the columns. It quotes the line that came nearest."""
    needed = f" It needs a header row with {_listed(columns)}." if columns else ""
    if nearest is None:
        return TableError(f"The file is empty.{needed}", source=source)
    return MissingColumns(
        f"The table has no column named {_listed(nearest.missing, ' or ')}.{needed} "
        f"Row {nearest.line.number} has {_listed(nearest.names or nearest.line.cells)}.",
        source=nearest.source,
    )


def _listed(names: Sequence[str], joiner: str = ", ") -> str:
    shown = joiner.join(f"'{shorten(name)}'" for name in names[:MAX_NAMES_SHOWN])
    hidden_count = len(names) - MAX_NAMES_SHOWN
    if hidden_count > 0:
        return f"{shown} and {hidden_count} more"
    return shown
