"""Reads the statistician's table from a file or from pasted text, and the commentary from a file."""

import csv
import io
from pathlib import Path

from hobit.errors import HobitError
from hobit.tables import Row, Table, read_table
from hobit.tables.decoding import UndecodableText, decode_text
from hobit.tables.limits import MEGABYTE
from hobit.tables.table import UNCALCULATED
from reports.commentary.content import Rows

HEADINGS_FIRST = "The first row must hold the headings, with no title above it."


def pasted_rows(text: str) -> Rows:
    """Return the cells of a table that was pasted from a spreadsheet or typed as CSV."""
    if not text.strip():
        return []
    if "\t" in text:
        # A spreadsheet copies with tabs, so any commas belong to the cells.
        text = f"sep=\t\n{text}"
    return rows_of(read_table(text.encode(errors="replace"), name="The pasted table", columns=()))


def as_pasted(rows: Rows) -> str:
    """Return the text that `pasted_rows` reads back as these rows."""
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue()


def rows_of(table: Table) -> Rows:
    """Return the headings and then each row, as text. Only the first column may lack a heading."""
    headings = {table.position(name) or 0: name for name in table.columns}
    positions = set(headings)
    for row in table.rows:
        positions.update(position for position, cell in enumerate(row.cells) if cell)
    if len(positions) < 2:
        raise table.error(f"Only one column was found, and a table needs two. {HEADINGS_FIRST}")
    if not table.rows:
        raise table.error("The table has headings but no rows.")
    # Blank columns, such as a sheet's margin, are left out.
    filled = sorted(positions)
    for position in filled[1:]:
        if position not in headings:
            raise table.error(f"Column {position + 1} has no heading. {HEADINGS_FIRST}")
    rows = [[headings.get(position, "") for position in filled]]
    for row in table.rows:
        rows.append([_cell(row, position, headings.get(position, "")) for position in filled])
    return rows


def _cell(row: Row, position: int, heading: str) -> str:
    if heading:
        return row.text(heading)
    text = row.cells[position] if position < len(row.cells) else ""
    if text == UNCALCULATED:
        raise row.error("", "A formula has no result yet. Open the file in Excel and save it.")
    return text


def read_text_file(path: Path) -> str:
    """Return the text of a plain text file, in any common encoding."""
    try:
        with path.open("rb") as file:
            data = file.read(MEGABYTE + 1)
    except OSError as error:
        raise HobitError(f"{path}: The file cannot be read: {error.strerror}.") from None
    if len(data) > MEGABYTE:
        raise HobitError(f"{path}: The file is far too long for commentary.")
    if data.startswith((b"PK\x03\x04", b"%PDF-", b"{\\rtf")):
        raise HobitError(f"{path}: This is a formatted document. Save the commentary as plain text.")
    try:
        return decode_text(data)
    except UndecodableText as error:
        raise HobitError(f"{path}: {error}") from None
