"""Reads a column of dates, with its column of times if it has one."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from crfs.entry.dates import TIME_WITHOUT_DAY, YEAR_LAST_DAY, is_month_or_year, parse_partial_date
from exchange.imports.blanks import is_blank, is_placeholder, missing_code
from hobit.tables import Row, TableError
from hobit.tables.datetimes import read_datetimes

MOST_BAD_DATES = 20
NO_DATE = "There is a time but no date."
ISO_INSTANT = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(Z|[+-]\d\d:\d\d)?")


class DateColumn:
    """All of a column's dates are read together, because one 15/05 settles the order of every 03/04.

    `columns` holds the date's heading, and then the time's if it has a column of its own.
    """

    def __init__(self, rows: Sequence[Row], columns: Sequence[str], *, partial: bool = False) -> None:
        self._columns = columns
        self._is_partial = partial
        # By row number: the value in ISO 8601, or what is wrong with it.
        self._results: dict[int, str | TableError] = {}
        unread = [row for row in rows if not self._read_alone(row)]
        # A bad date stops the reading, so set its row aside and start again.
        for _ in range(MOST_BAD_DATES):
            try:
                self._read_together(unread)
                break
            except TableError as error:
                self._results[error.row or 0] = error
                unread = [row for row in unread if row.number != error.row]

    def at(self, row: Row) -> str:
        """Returns the row's value in ISO 8601, or "" if it has none. Raises the error of a bad one."""
        result = self._results.get(row.number, "")
        if isinstance(result, TableError):
            raise result
        return result

    def _read_alone(self, row: Row) -> bool:
        """Reads a row that does not depend on the others, and returns whether this was such a row."""
        try:
            texts = [row.text(column) for column in self._columns]
        except TableError as error:
            self._results[row.number] = error
            return True
        day = texts[0]
        if missing_code(day) or all(is_blank(text) for text in texts):
            return True
        has_time = any(_is_known(time) for time in texts[1:])
        whole_text = " ".join(texts) if has_time else day
        if is_placeholder(day):
            self._results[row.number] = row.error(self._columns[0], NO_DATE)
        elif self._is_partial and has_time and is_month_or_year(day):
            self._results[row.number] = row.error(self._columns[0], TIME_WITHOUT_DAY)
        elif value := self._parse_unambiguous(whole_text):
            self._results[row.number] = value
        else:
            return False
        return True

    def _parse_unambiguous(self, text: str) -> str:
        """Parses an export's instant, which keeps its seconds this way, or a partial date. Otherwise ""."""
        with suppress(ValueError):
            if ISO_INSTANT.fullmatch(text):
                return datetime.fromisoformat(text).isoformat()
            # A date such as 12/24/2026 is read with its column, to which it shows the order of day and month.
            if self._is_partial and not YEAR_LAST_DAY.fullmatch(text.strip()):
                # A spreadsheet may write the year 2026 as 2026.0.
                return parse_partial_date(re.sub(r"^(\d{4})[.,]0+$", r"\1", text))
        return ""

    def _read_together(self, rows: Sequence[Row]) -> None:
        cleaned_rows = [self._without_unknown_time(row) for row in rows]
        for row, moment in zip(rows, read_datetimes(cleaned_rows, self._columns), strict=True):
            if moment.day is None:
                self._results[row.number] = row.error(self._columns[0], NO_DATE)
            elif moment.clock:
                self._results[row.number] = datetime.combine(moment.day, moment.clock).isoformat()
            else:
                self._results[row.number] = moment.day.isoformat()

    def _without_unknown_time(self, row: Row) -> Row:
        cells = list(row.cells)
        for column in self._columns[1:]:
            position = row.table.position(column)
            if position is not None and position < len(cells) and not _is_known(row.text(column)):
                cells[position] = ""
        return replace(row, cells=cells)


def _is_known(time: str) -> bool:
    """In a column of its own, a time that is not known may be written as "NA" or "unknown"."""
    return not is_blank(time) and not missing_code(time)
