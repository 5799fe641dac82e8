"""Split a cut's subjects into the columns of a report: pooled, by letter code, or by the arm's name."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

from randomization.selectors import CONTROL
from reports.cut import Cut, CutArm, Measured
from reports.documents.blocks import Cell, Line, Table
from reports.documents.numbers import share
from reports.rows import Row

AnyRow = TypeVar("AnyRow", bound=Row)

ALL = "All"
# How many groups fit across a page.
MAX_COLUMNS = 9
# Widths, as percentages of the page.
COLUMN_PERCENT = 8.6
WIDEST_LABEL = 62


@dataclass(frozen=True)
class Group:
    """A set of subjects, by study ID, such as one arm or everyone."""

    name: str
    subjects: frozenset[str]
    arm: CutArm | None = None

    @property
    def size(self) -> int:
        return len(self.subjects)

    def select(self, rows: Iterable[AnyRow]) -> list[AnyRow]:
        """Return the rows that belong to this group's subjects."""
        return [row for row in rows if row.subject in self.subjects]

    def count_having(self, rows: Iterable[Row]) -> int:
        """Return how many of this group's subjects have at least one of the rows."""
        return len({row.subject for row in rows} & self.subjects)


@dataclass(frozen=True)
class Breakdown:
    """A cut with its subjects grouped for one report. `arms` is empty if the report pools them."""

    cut: Cut
    arms: Sequence[Group] = ()

    @classmethod
    def pooled(cls, cut: Cut) -> Self:
        return cls(cut.pooled())

    @classmethod
    def by_code(cls, cut: Cut) -> Self:
        return cls(cut, [_group(cut, arm, arm.code) for arm in cut.arms])

    @classmethod
    def by_name(cls, cut: Cut) -> Self:
        in_study_order = sorted(cut.arms, key=lambda arm: arm.number)
        return cls(cut, [_group(cut, arm, arm.name) for arm in in_study_order])

    @property
    def everyone(self) -> Group:
        return Group(ALL, frozenset(row.subject for row in self.cut.progress))

    @property
    def groups(self) -> list[Group]:
        """The columns of a table: each arm, and then everyone."""
        return [*self.arms, self.everyone]

    @property
    def compared(self) -> Sequence[Group]:
        """The groups of a figure: the arms, or everyone if they are pooled."""
        return self.arms or [self.everyone]

    @property
    def control(self) -> Group | None:
        """The control arm, or None if the report does not say which arm that is."""
        for group in self.arms:
            if group.arm and group.arm.number == 1 and group.name in (CONTROL, group.arm.name):
                return group
        return None

    def name_of(self, arm: int) -> str:
        """Return what this report calls the arm with this number."""
        return next(group.name for group in self.arms if group.arm and group.arm.number == arm)

    def values(self, group: Group, measure: str) -> list[Measured]:
        """Return the group's values of the measure, without the missing ones."""
        return [
            row.values[measure] for row in group.select(self.cut.measured) if row.values[measure] is not None
        ]

    def numbers(self, group: Group, measure: str) -> list[float]:
        return [value for value in self.values(group, measure) if isinstance(value, float)]

    def line(self, label: str, cell: Callable[[Group], Cell], style: str = "") -> Line:
        """Return a table line with the label, and then `cell(group)` for each group."""
        return Line([label, *map(cell, self.groups)], style)

    def subjects_with(self, label: str, rows: Sequence[Row], style: str = "") -> Line:
        """Return a table line with the number and percentage of subjects who have any of the rows."""
        return self.line(label, lambda group: share(group.count_having(rows), group.size), style)

    def tables(self, corner: str, lines: Iterable[Line]) -> Iterator[Table]:
        """Yield the lines as one table, or as several if the groups do not fit across a page."""
        headings = [(group.name, f"n={group.size}") for group in self.groups]
        lines = list(lines)
        for start in range(0, len(headings), MAX_COLUMNS):
            shown = headings[start : start + MAX_COLUMNS]
            shown_lines = []
            for line in lines:
                label, *cells = line.cells
                shown_lines.append(Line([label, *cells[start : start + len(shown)]], line.style))
            label_width = min(100 - COLUMN_PERCENT * len(shown), WIDEST_LABEL)
            yield Table([corner, *shown], shown_lines, [label_width])


def _group(cut: Cut, arm: CutArm, name: str) -> Group:
    return Group(name, frozenset(row.subject for row in cut.assigned if row.arm == arm.number), arm)
