"""A table that has been read, and its cells as text and numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from hobit.common.numbers import parse_number
from hobit.tables.convention import DecimalConvention
from hobit.tables.errors import TableError, shorten
from hobit.tables.grid import Line
from hobit.tables.header import Header, column_key

# Stands for a formula whose result the workbook does not hold, which must not pass for a blank.
UNCALCULATED = "#UNCALCULATED!"
_FORMULA_ERRORS = frozenset(
    ["#N/A", "#NAME?", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!"]
)
_PADDED_CODE = re.compile(r"(\d+)[.,]0{1,2}")


class Table:
    """A table that has been read.

    `rows` leaves out blank rows and may be empty. `columns` holds the header's names as written.
    """

    def __init__(self, header: Header, body: Sequence[Line], convention: DecimalConvention) -> None:
        self.source = header.source
        self.columns = header.names
        self.convention = convention
        self._positions = header.positions()
        self.rows = [Row(self, line.number, line.cells) for line in body]

    def has(self, column: str) -> bool:
        return self.position(column) is not None

    def position(self, column: str) -> int | None:
        """Return the index of the column, or None if the table lacks it."""
        return self._positions.get(column_key(column))

    def error(self, message: str) -> TableError:
        """Return an error about the whole table, for the caller to raise."""
        return TableError(message, source=self.source)


@dataclass(frozen=True, slots=True)
class Row:
    """One row of a table. Its methods raise a TableError that names the cell if they cannot read it."""

    table: Table = field(repr=False, compare=False)
    number: int
    cells: list[str]

    def text(self, column: str) -> str:
        """Return the trimmed text, which is empty for a blank cell and for a column that the table lacks."""
        position = self.table.position(column)
        if position is None or position >= len(self.cells):
            return ""
        text = self.cells[position]
        if text == UNCALCULATED:
            raise self.error(column, "The formula has no result yet. Open the file in Excel and save it.")
        if text in _FORMULA_ERRORS:
            raise self.error(column, f"The cell holds the formula error {text}. Type the value instead.")
        return text

    def code(self, column: str) -> str:
        """Return the text without the decimals that a spreadsheet adds to a numeric code: `2.00` is `2`."""
        text = self.text(column)
        padded = _PADDED_CODE.fullmatch(text)
        if padded:
            return padded[1]
        return text

    def decimal(self, column: str) -> Decimal:
        """Return the cell as a number, with a decimal point or comma as the table uses them."""
        text = self.text(column)
        position = self.table.position(column)
        if not text or position is None:
            raise self.error(column, "The cell is empty. Type a number.")
        convention = self.table.convention
        try:
            return parse_number(
                text, decimal_mark=convention.mark(position), trust_point=convention.trust_point
            )
        except ValueError as error:
            raise self.error(column, shorten(str(error), 200)) from None

    def whole_number(self, column: str) -> int:
        number = self.decimal(column)
        if number != int(number):
            raise self.error(column, f"'{self.text(column)}' is not a whole number.")
        return int(number)

    def error(self, column: str, message: str) -> TableError:
        """Return an error about one cell, for the caller to raise."""
        return TableError(message, source=self.table.source, row=self.number, column=column)
