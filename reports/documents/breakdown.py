"""Split a cut's subjects into the columns of a report: pooled, by letter code, or by the arm's name."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

from randomization.selectors import CONTROL
from reports.cut import Cut, CutArm, Measured
from reports.documents.blocks import Cell, Line, Table
from reports.documents.differences import Difference, Risk, risk_difference
from reports.documents.numbers import share
from reports.rows import Row

AnyRow = TypeVar("AnyRow", bound=Row)

ALL = "All"
ALL_ACTIVE = "All active"
# How many groups fit across a page, upright and sideways.
MAX_COLUMNS = 9
MAX_COLUMNS_SIDEWAYS = 12
# Widths, as percentages of the page.
COLUMN_PERCENT = 8.6
SIDEWAYS_COLUMN_PERCENT = 6.4
NARROWEST_LABEL = 16
WIDEST_LABEL = 62
# A pool's column is this many times as wide as the others, to hold the interval.
POOL_WEIGHT = 1.65


@dataclass(frozen=True)
class Group:
    """A set of subjects, by study ID, such as one arm or everyone."""

    name: str
    subjects: frozenset[str]
    arm: CutArm | None = None
    is_pool: bool = False

    @property
    def size(self) -> int:
        return len(self.subjects)

    def select(self, rows: Iterable[AnyRow]) -> list[AnyRow]:
        """Return the rows that belong to this group's subjects."""
        return [row for row in rows if row.subject in self.subjects]

    def count_having(self, rows: Iterable[Row]) -> int:
        """Return how many of this group's subjects have at least one of the rows."""
        return len({row.subject for row in rows} & self.subjects)

    def risk(self, rows: Iterable[Row], among: Iterable[Row] | None = None) -> Risk:
        """Return how many subjects have any of the rows: of the group, or of those with a row in `among`."""
        total = self.size if among is None else self.count_having(among)
        return Risk(self.count_having(rows), total)


@dataclass(frozen=True)
class Breakdown:
    """A cut with its subjects grouped for one report. `arms` is empty if the report pools them."""

    cut: Cut
    arms: Sequence[Group] = ()
    # Several active arms together. Only a breakdown `for_safety` has them.
    pools: Sequence[Group] = ()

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

    def for_safety(self) -> Self:
        """Return this breakdown with the study's pools and that of all active arms, if control is named.

        If both of two arms have letters, the second is set against the first. The tables need a section
        that `is_wide`.
        """
        if self.reference is None:
            return self
        if self.control is None:
            first, second = self.arms
            return replace(
                self, pools=[Group(f"{second.name} against {first.name}", second.subjects, is_pool=True)]
            )
        active = [arm.number for arm in self.cut.arms if arm.number != 1]
        pools = []
        for name, numbers in {**self.cut.reporting.pools, ALL_ACTIVE: active}.items():
            subjects = frozenset(row.subject for row in self.cut.assigned if row.arm in numbers)
            pools.append(Group(name, subjects, is_pool=True))
        return replace(self, pools=pools)

    @property
    def is_wide(self) -> bool:
        """Whether its tables need the page turned sideways."""
        return bool(self.pools) and len(self.groups) > 6

    @property
    def names_arms(self) -> bool:
        """Whether the report is unblinded."""
        return bool(self.arms) and all(group.arm and group.name == group.arm.name for group in self.arms)

    @cached_property
    def everyone(self) -> Group:
        return Group(ALL, frozenset(row.subject for row in self.cut.progress))

    @property
    def groups(self) -> list[Group]:
        """The columns of a table: each arm, each pool, and then everyone."""
        return [*self.arms, *self.pools, self.everyone]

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

    @property
    def reference(self) -> Group | None:
        """The arm that differences are taken from: control, or else the first of just two letters."""
        if self.control is None and len(self.arms) == 2:
            return self.arms[0]
        return self.control

    def name_of(self, arm: int) -> str:
        """Return what this report calls the arm with this number."""
        return next(group.name for group in self.arms if group.arm and group.arm.number == arm)

    def name_of_active(self, arm: int) -> str:
        """Return an active arm's name for a sentence. If control has a letter, a letter would show which."""
        if self.control is None:
            return "an active arm"
        return f"arm {self.name_of(arm)}"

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

    def difference(
        self, group: Group, rows: Sequence[Row], among: Sequence[Row] | None = None
    ) -> Difference | None:
        """Return the group's risk of having any of the rows, less that of the reference arm."""
        reference = self.reference
        if reference is None:
            return None
        return risk_difference(group.risk(rows, among), reference.risk(rows, among))

    def subjects_cell(self, group: Group, rows: Sequence[Row], among: Sequence[Row] | None = None) -> Cell:
        """Return the number and percentage of subjects with any of the rows, and a pool's difference."""
        risk = group.risk(rows, among)
        subjects = share(risk.count, risk.total)
        if group.is_pool and (difference := self.difference(group, rows, among)):
            return subjects, str(difference)
        return subjects

    def subjects_with(
        self, label: str, rows: Sequence[Row], style: str = "", *, among: Sequence[Row] | None = None
    ) -> Line:
        """Return a table line with the number and percentage of subjects who have any of the rows.

        With `among`, the denominator is the subjects who have one of those rows. Print it on its own line.
        """
        return self.line(label, lambda group: self.subjects_cell(group, rows, among), style)

    def tables(
        self, corner: str, lines: Iterable[Line], title: str = "", *, has_differences: bool = True
    ) -> Iterator[Table]:
        """Yield the lines as one table, or as several if the groups do not fit across a page."""
        lines = list(lines)
        groups = self.groups
        across = MAX_COLUMNS_SIDEWAYS if self.is_wide else MAX_COLUMNS
        column_percent = SIDEWAYS_COLUMN_PERCENT if self.is_wide else COLUMN_PERCENT
        for start in range(0, len(groups), across):
            shown = groups[start : start + across]
            shown_lines = []
            for line in lines:
                label, *cells = line.cells
                shown_lines.append(Line([label, *cells[start : start + len(shown)]], line.style))
            weights = [POOL_WEIGHT if group.is_pool else 1 for group in shown]
            label_width = min(max(100 - column_percent * sum(weights), NARROWEST_LABEL), WIDEST_LABEL)
            headings = [_heading(group, has_differences) for group in shown]
            yield Table([corner, *headings], shown_lines, [label_width], title, weights)


def _heading(group: Group, has_differences: bool) -> Cell:
    if group.is_pool and has_differences:
        return group.name, f"n={group.size}", "Difference (95%\u00a0CI)"
    return group.name, f"n={group.size}"


def _group(cut: Cut, arm: CutArm, name: str) -> Group:
    return Group(name, frozenset(row.subject for row in cut.assigned if row.arm == arm.number), arm)
