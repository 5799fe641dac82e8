"""One form's values as expressions see them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property, lru_cache
from typing import Protocol
from zoneinfo import ZoneInfo

from crfs.casebooks.calculated import decode
from crfs.definitions.schema import MAX_GRID_ROWS, Field, Form, Group
from crfs.definitions.values import Values, meaning, show, show_result
from crfs.expressions import Reference, Value, parse, truth
from hobit.trial.models import Subject
from hobit.trial.study.schema import Study

HOUR_ROW = "t%Y%m%d%H%M"
_PERIOD_ROWS = [f"p{number:03}" for number in range(MAX_GRID_ROWS)]


# These are slow, and asked for again and again.
@lru_cache(maxsize=256)
def _hour_rows(first: datetime, count: int) -> dict[str, datetime]:
    hours = (first + timedelta(hours=hour) for hour in range(count))
    return {hour.strftime(HOUR_ROW): hour for hour in hours}


@lru_cache(maxsize=4096)
def hour_of_row(row: str) -> datetime:
    return datetime.strptime(row, HOUR_ROW).replace(tzinfo=UTC)


@lru_cache(maxsize=4096)
def _hour_label(row: str, zone: tzinfo) -> str:
    hour = hour_of_row(row).astimezone(zone)
    return f"{hour.day} {hour:%b %H:%M %Z}"


class Cell:
    """A field, in one row if it belongs to a group."""

    __slots__ = ("field", "key", "row")

    def __init__(self, field: Field, row: str | None = None) -> None:
        self.field, self.row = field, row
        self.key = f"{field.group}.{row}.{field.name}" if field.group else field.name

    @property
    def row_key(self) -> str | None:
        return f"{self.field.group}.{self.row}" if self.field.group else None


class Surroundings(Protocol):
    """What a form's expressions can see outside the form. A `Casebook` provides it."""

    subject: Subject
    study: Study
    now: datetime
    zone: ZoneInfo

    def lookup(self, reference: Reference, visit: str = "") -> Value: ...


class FormValues:
    """One form's values, stored or only typed so far. A hidden field counts as blank."""

    def __init__(
        self,
        surroundings: Surroundings,
        visit: str,
        form: Form,
        values: Values,
        *,
        calculated: Values | None = None,
    ) -> None:
        """`calculated` holds the stored calculated values. Without it they are worked out afresh."""
        self.surroundings = surroundings
        self.visit = visit
        self.form = form
        self.values = values
        self._calculated = calculated
        self._known: dict[tuple[str, str | None, str | None], Value] = {}
        self._conditions: dict[tuple[str, str | None], bool] = {}
        self._cells: dict[tuple[str, str], list[Cell]] = {}

    @property
    def is_stored(self) -> bool:
        """Whether its calculated values are the stored ones."""
        return self._calculated is not None

    def rows(self, group: Group, *, with_removed: bool = False) -> list[str]:
        """Row IDs sort in the order of their making."""
        if group.hours:
            return list(self.hours_by_row(group))
        if group.periods:
            return _PERIOD_ROWS[: group.periods]
        marks = (key.split(".") for key, kept in self.values.items() if with_removed or kept is True)
        return sorted(parts[1] for parts in marks if len(parts) == 2 and parts[0] == group.name)

    def hours(self, group: Group) -> list[datetime]:
        return list(self.hours_by_row(group).values())

    def hours_by_row(self, group: Group) -> dict[str, datetime]:
        """In order of time. Shared, so not to be changed."""
        return _hour_rows(self._first_hour, group.hours or 0) if self._first_hour else {}

    @cached_property
    def _first_hour(self) -> datetime | None:
        """Study days are 24 h from the hour of randomization, so a clock change adds or drops no row."""
        subject = self.surroundings.subject
        visit = self.surroundings.study.visit(self.visit)
        if subject.enrolled_at is None or visit is None:
            return None
        start = subject.enrolled_at.astimezone(subject.first_zone).replace(minute=0, second=0, microsecond=0)
        return start.astimezone(UTC) + timedelta(days=visit.day or 0)

    def cells(self) -> Iterator[Cell]:
        for part in self.form.parts:
            if isinstance(part, Field):
                yield Cell(part)
            else:
                for row in self.rows(part):
                    yield from self.cells_of(part, row)

    def cells_of(self, group: Group, row: str) -> list[Cell]:
        if (cells := self._cells.get((group.name, row))) is None:
            cells = self._cells[group.name, row] = [Cell(field, row) for field in self.form.fields_of(group)]
        return cells

    def evaluate(self, source: str, row: Cell | None = None) -> Value:
        """Within the row of the given cell, a field of its group means that row's value."""
        return parse(source).evaluate(Viewpoint(self.surroundings, self.visit, self, row))

    def read(self, reference: Reference, row: Cell | None = None) -> Value:
        field = self.form.by_name.get(reference.field)
        if field is None or reference.visit not in (None, self.visit):
            return self.surroundings.lookup(reference, self.visit)
        same_group = row is not None and row.field.group == field.group
        return self.value(field.name, row.row if row and same_group else None, reference.code)

    def group_is_shown(self, group: Group) -> bool:
        return not group.show_if or self._holds(group.show_if)

    def is_shown(self, cell: Cell) -> bool:
        field = cell.field
        if field.name in self.form.always_shown:
            return True
        if field.group and not self.group_is_shown(self.form.groups_by_name[field.group]):
            return False
        return not field.show_if or self._holds(field.show_if, cell)

    def is_required(self, cell: Cell) -> bool:
        field = cell.field
        if field.required_if:
            return self._holds(field.required_if, cell)
        return field.required and not field.calculation

    def _holds(self, condition: str, cell: Cell | None = None) -> bool:
        """Worked out once for each row: many fields share a condition."""
        key = condition, cell.row_key if cell else None
        if key not in self._conditions:
            self._conditions[key] = truth(self.evaluate(condition, cell)) is True
        return self._conditions[key]

    def value(self, name: str, row: str | None = None, code: str | None = None) -> Value:
        """Without a row, a field of a group gives its whole column."""
        if (known := self._known.get((name, row, code))) is not None:
            return known
        field = self.form.by_name.get(name)
        if field is None:
            return None
        if field.group and row is None:
            return tuple(
                self.value(name, each, code) for each in self.rows(self.form.groups_by_name[field.group])
            )
        asked = name, row if field.group else None, code
        if asked not in self._known:
            # Versions of two forms, each sound when installed, could still form a circle together.
            self._known[asked], cell = None, Cell(field, row)
            if field.calculation and self._calculated is not None:
                self._known[asked] = decode(self._calculated.get(cell.key))
            elif field.calculation:
                if self.is_shown(cell):
                    self._known[asked] = self.evaluate(field.calculation, cell)
            elif cell.key in self.values and self.is_shown(cell):
                self._known[asked] = meaning(field, self.values[cell.key], code)
        return self._known[asked]

    def text(self, cell: Cell) -> str:
        if cell.field.calculation:
            return show_result(cell.field, self.value(cell.field.name, cell.row), self.surroundings.zone)
        return show(cell.field, self.values.get(cell.key), self.surroundings.zone)

    def describe(self, cell: Cell) -> str:
        """The cell's label, with its row."""
        if cell.field.group is None or cell.row is None:
            return cell.field.label
        return f"{cell.field.label} ({self.row_label(self.form.groups_by_name[cell.field.group], cell.row)})"

    def cells_under(self, key: str) -> list[Cell]:
        """The cell with this key, or the cells of the row."""
        return [cell for cell in self.cells() if key in (cell.key, cell.row_key)]

    def label_of(self, key: str) -> str | None:
        """Of a cell or a row; empty for the whole form, and None if there is no such key."""
        if not key:
            return ""
        if not (cells := self.cells_under(key)):
            return None
        group, _, row = key.partition(".")
        return (
            self.describe(cells[0])
            if cells[0].key == key
            else self.row_label(self.form.groups_by_name[group], row)
        )

    def row_label(self, group: Group, row: str) -> str:
        if group.hours:
            return _hour_label(row, self.surroundings.zone)
        rows = self.rows(group, with_removed=True)
        if group.periods and row in rows:
            start = rows.index(row) * group.period_minutes
            return f"{start} to {start + group.period_minutes} min"
        return f"{group.row_label} {rows.index(row) + 1}" if row in rows else group.row_label


@dataclass(slots=True)
class Viewpoint:
    """Where an expression stands: at a visit, and perhaps on a sheet and in a row."""

    surroundings: Surroundings
    visit: str
    sheet: FormValues | None = None
    row: Cell | None = None

    @property
    def now(self) -> datetime:
        return self.surroundings.now

    @property
    def zone(self) -> tzinfo:
        return self.surroundings.zone

    def value(self, reference: Reference, /) -> Value:
        if self.sheet is None:
            return self.surroundings.lookup(reference, self.visit)
        return self.sheet.read(reference, self.row)
