"""Whether a table writes one and a half as 1.5 or 1,5, judged from the numbers that leave no doubt."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from hobit.common.numbers import DecimalMark, decimal_mark_shown
from hobit.tables.grid import Line


class DecimalConvention:
    """The decimal marks that a table's cells show. They are worked out only if a number is asked for."""

    def __init__(self, body: Sequence[Line] = (), separator: str = ",") -> None:
        self._body = body
        self._separator = separator

    def mark(self, position: int) -> DecimalMark | None:
        """Return the column's decimal mark, or the table's if the column shows none. None if in doubt."""
        marks = self._marks_by_column.get(position) or self._table_marks
        if len(marks) != 1:
            return None
        (only_mark,) = marks
        return only_mark

    @cached_property
    def trust_point(self) -> bool:
        """Whether a doubtful point, as in 1.500, may be taken for a decimal point.

        Spreadsheets separate cells with semicolons in countries where a point groups thousands.
        """
        return self._separator != ";" and "," not in self._table_marks

    @cached_property
    def _table_marks(self) -> set[DecimalMark]:
        marks: set[DecimalMark] = set()
        for column_marks in self._marks_by_column.values():
            marks |= column_marks
        # In a comma-separated file "1,2" may be a list of codes, which says nothing of other columns.
        if self._separator == "," and "," in marks:
            return set()
        return marks

    @cached_property
    def _marks_by_column(self) -> dict[int, set[DecimalMark]]:
        marks = defaultdict(set)
        for line in self._body:
            for position, cell in enumerate(line.cells):
                if mark := decimal_mark_shown(cell):
                    marks[position].add(mark)
        return marks
