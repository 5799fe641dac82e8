"""Tables in text files: CSV with any common separator."""

import csv
import io
import re
from collections.abc import Iterator, Sequence

from hobit.tables.convention import DecimalConvention
from hobit.tables.errors import TableError
from hobit.tables.grid import CellBudget, Line, filled_lines, within_limits
from hobit.tables.header import Header, column_key, find_header, no_header_error
from hobit.tables.table import Table

# Tab wins a tie, so that a table of one column can hold commas.
SEPARATORS = "\t,;|"
# Excel's way to declare the separator: a first line such as `sep=;`.
_DECLARATION = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t ]*(?:\r\n?|\n|\Z)', re.IGNORECASE)


def read_delimited(text: str, source: str, columns: Sequence[str]) -> Table:
    """Read a table that has at least `columns` from CSV text. Messages call the file `source`."""
    declaration = _DECLARATION.match(text)
    if declaration:
        separator = declaration[1]
        # Excel hides this line, so it takes no row number.
        text = text[declaration.end() :]
    else:
        separator = _likeliest_separator(text, source, columns)
    lines = _lines(_unpadded(text, separator), separator, source, strict=True)
    header = find_header(lines, columns, source)
    if header is None or header.missing:
        raise no_header_error(header, columns, source)
    body = within_limits(header.line, lines, source)
    _refuse_ragged(header, body)
    return Table(header, body, DecimalConvention(body, separator))


def _likeliest_separator(text: str, source: str, columns: Sequence[str]) -> str:
    """Return the separator that best reveals the header. Titles and decimal commas mislead csv.Sniffer."""

    def fit(separator: str) -> tuple[int, ...]:
        try:
            header = find_header(_lines(text, separator, source, strict=False), columns, source)
        except TableError:
            header = None
        if header is None:
            return -len(columns), 0
        # The count of cells settles a header with one name and a blank corner, such as `,n`.
        return *header.fit, len(header.line.cells)

    return max(SEPARATORS, key=fit)


def _unpadded(text: str, separator: str) -> str:
    """Drop spaces around quoted cells, which the strict parser would take for a broken quote."""
    if separator == " " or '"' not in text:
        return text
    cell_start = rf"(?<![^\r\n{re.escape(separator)}])"
    padded_quoted_cell = r'[ \xa0]*+("(?:[^"]++|"")*+")[ \xa0]*'
    return re.sub(cell_start + padded_quoted_cell, r"\1", text)


def _lines(text: str, separator: str, source: str, *, strict: bool) -> Iterator[Line]:
    def records() -> Iterator[list[str]]:
        row = 1
        stream = io.StringIO(text, newline="")
        try:
            for record in csv.reader(stream, delimiter=separator, strict=strict, skipinitialspace=True):
                yield record
                row += 1
        except csv.Error as error:
            raise TableError(_explain(error), source=source, row=row) from None

    return filled_lines(records(), source, CellBudget())


def _explain(error: csv.Error) -> str:
    if "field limit" in str(error):
        return f'A quote (") is not closed, or a cell has more than {csv.field_size_limit():,} characters.'
    return 'A quote (") is not closed at the end of its cell. Close it, and double any quote inside a cell.'


def _refuse_ragged(header: Header, body: Sequence[Line]) -> None:
    """Refuse a row with too many or too few separators, which would shift values into the wrong columns."""
    width = len(header.line.cells)
    named_columns = [number for number, name in enumerate(header.line.cells, 1) if column_key(name)]
    fewest_allowed = max(named_columns, default=0)
    # Some programs end every row but the header with a separator.
    shortest_row = min((len(line.cells) for line in body), default=0)
    most_allowed = max(width, shortest_row)
    for line in body:
        count = len(line.cells)
        if count < fewest_allowed:
            advice = "Add the missing separators, or delete the row if it is not data."
        elif count > most_allowed or any(line.cells[width:]):
            advice = "Remove the extra separator, or put quotes around a value that contains one."
        else:
            continue
        noun = "cell" if count == 1 else "cells"
        raise TableError(
            f"The row has {count} {noun}, but the header has {width}. {advice}",
            source=header.source,
            row=line.number,
        )
