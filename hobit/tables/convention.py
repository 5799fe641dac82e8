"""Whether a table writes one and a half as 1.5 or 1,5, judged from the numbers that leave no doubt."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from hobit.common.numbers import DecimalMark, decimal_mark_shown
from hobit.tables.grid import Line


class Convention:
    def __init__(self, body: Sequence[Line] = (), separator: str = ",") -> None:
        self._body, self._separator = body, separator

    def mark(self, position: int) -> DecimalMark | None:
        """The column's own mark; if it shows none, that of the rest of the table."""
        marks = self._by_column.get(position) or self._elsewhere
        return next(iter(marks)) if len(marks) == 1 else None

    @cached_property
    def trust_point(self) -> bool:
        """Spreadsheets write semicolons where a point may well be grouping thousands."""
        return self._separator != ";" and "," not in self._elsewhere

    @cached_property
    def _elsewhere(self) -> set[DecimalMark]:
        marks = {mark for column in self._by_column.values() for mark in column}
        # In a comma-separated file "1,2" may be a list of codes, which says nothing of other columns.
        return set() if self._separator == "," and "," in marks else marks

    @cached_property
    def _by_column(self) -> dict[int, set[DecimalMark]]:
        marks = defaultdict(set)
        for line in self._body:
            for position, cell in enumerate(line.cells):
                if mark := decimal_mark_shown(cell):
                    marks[position].add(mark)
        return marks
