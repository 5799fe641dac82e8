"""One form's values as expressions see them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cached_property, lru_cache
from typing import Protocol
from zoneinfo import ZoneInfo

from crfs.casebooks.calculated import decode
from crfs.definitions.schema import MAX_GRID_ROWS, Field, Form, Group
from crfs.definitions.values import Values, expression_value, show, show_result
from crfs.expressions import Reference, Value, parse, truth
from hobit.trial.models import Subject
from hobit.trial.study.schema import Study

# The ID of a row in an hourly grid is its hour in UTC, in this format.
HOUR_ROW = "t%Y%m%d%H%M"
_PERIOD_ROWS = [f"p{number:03}" for number in range(MAX_GRID_ROWS)]


# The next three functions are cached, because formatting times is slow and every grid repeats the same hours.
@lru_cache(maxsize=256)
def _hour_rows(first: datetime, count: int) -> dict[str, datetime]:
    hours = (first + timedelta(hours=hour) for hour in range(count))
    return {hour.strftime(HOUR_ROW): hour for hour in hours}


@lru_cache(maxsize=4096)
def hour_of_row(row: str) -> datetime:
    """Return the hour that a row of an hourly grid stands for."""
    return datetime.strptime(row, HOUR_ROW).replace(tzinfo=UTC)


@lru_cache(maxsize=4096)
def _hour_label(row: str, zone: tzinfo) -> str:
    hour = hour_of_row(row).astimezone(zone)
    return f"{hour.day} {hour:%b %H:%M %Z}"


class Cell:
    """The place of one value: a field, and a row if the field belongs to a group."""

    __slots__ = ("field", "key", "row")

    def __init__(self, field: Field, row: str | None = None) -> None:
        self.field = field
        self.row = row
        # The value's key in `Record.values`.
        self.key = f"{field.group}.{row}.{field.name}" if field.group else field.name

    @property
    def row_key(self) -> str | None:
        """The key of the cell's row in `Record.values`, or None outside a group."""
        if not self.field.group:
            return None
        return f"{self.field.group}.{self.row}"


class SubjectContext(Protocol):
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
        context: SubjectContext,
        visit: str,
        form: Form,
        values: Values,
        *,
        calculated: Values | None = None,
    ) -> None:
        """`calculated` holds the stored calculated values. Without it, they are computed on demand."""
        self.context = context
        self.visit = visit
        self.form = form
        self.values = values
        self._calculated = calculated
        self._value_cache: dict[tuple[str, str | None, str | None], Value] = {}
        self._condition_cache: dict[tuple[str, str | None], bool] = {}
        self._cell_cache: dict[tuple[str, str], list[Cell]] = {}

    @property
    def is_stored(self) -> bool:
        """Whether its calculated values are the stored ones."""
        return self._calculated is not None

    def rows(self, group: Group, *, with_removed: bool = False) -> list[str]:
        """Return the IDs of a group's rows: by time in a grid, and otherwise as they were added."""
        if group.hours:
            return list(self.hours_by_row(group))
        if group.periods:
            return _PERIOD_ROWS[: group.periods]
        rows = []
        # Each row has a key "group.row", which is true until the row is removed.
        for key, value in self.values.items():
            if with_removed or value is True:
                key_parts = key.split(".")
                if len(key_parts) == 2 and key_parts[0] == group.name:
                    rows.append(key_parts[1])
        # Row IDs are made so that they sort by age.
        return sorted(rows)

    def hours(self, group: Group) -> list[datetime]:
        return list(self.hours_by_row(group).values())

    def hours_by_row(self, group: Group) -> dict[str, datetime]:
        """Return the hour of each row of a grid, in order. The dict is cached, so do not change it."""
        if self._first_hour is None:
            return {}
        return _hour_rows(self._first_hour, group.hours or 0)

    @cached_property
    def _first_hour(self) -> datetime | None:
        """The hour at which this visit's study day begins, or None before randomization.

        Study days are 24 h from the hour of randomization, so a clock change neither adds nor drops a row.
        """
        subject = self.context.subject
        visit = self.context.study.visit(self.visit)
        if subject.enrolled_at is None or visit is None:
            return None
        start = subject.enrolled_at.astimezone(subject.first_zone).replace(minute=0, second=0, microsecond=0)
        return start.astimezone(UTC) + timedelta(days=visit.day or 0)

    def cells(self) -> Iterator[Cell]:
        """Yield every cell from the top of the form to the bottom, hidden ones too."""
        for part in self.form.parts:
            if isinstance(part, Field):
                yield Cell(part)
            else:
                for row in self.rows(part):
                    yield from self.cells_of(part, row)

    def cells_of(self, group: Group, row: str) -> list[Cell]:
        """Return the cells of one row of a group."""
        cells = self._cell_cache.get((group.name, row))
        if cells is None:
            cells = [Cell(field, row) for field in self.form.fields_of(group)]
            self._cell_cache[group.name, row] = cells
        return cells

    def evaluate(self, source: str, row: Cell | None = None) -> Value:
        """Evaluate an expression on this form. Fields of the group of `row` are read from its row."""
        return parse(source).evaluate(ExpressionScope(self.context, self.visit, self, row))

    def read(self, reference: Reference, row: Cell | None = None) -> Value:
        """Return the value of a reference: from this form if it can, and otherwise from the casebook."""
        field = self.form.by_name.get(reference.field)
        if field is None or reference.visit not in (None, self.visit):
            return self.context.lookup(reference, self.visit)
        if row is not None and row.field.group == field.group:
            return self.value(field.name, row.row, reference.code)
        return self.value(field.name, None, reference.code)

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
        """Return whether a condition is true. It is cached for each row, because many fields share one."""
        row_key = cell.row_key if cell else None
        cache_key = (condition, row_key)
        if cache_key not in self._condition_cache:
            result = self.evaluate(condition, cell)
            self._condition_cache[cache_key] = truth(result) is True
        return self._condition_cache[cache_key]

    def value(self, name: str, row: str | None = None, code: str | None = None) -> Value:
        """Return a field's value as an expression sees it.

        Without `row`, a field of a group gives its whole column as a tuple. `code` selects one checkbox of
        a multiple choice.
        """
        cached = self._value_cache.get((name, row, code))
        if cached is not None:
            return cached
        field = self.form.by_name.get(name)
        if field is None:
            return None
        if not field.group:
            row = None
        elif row is None:
            rows = self.rows(self.form.groups_by_name[field.group])
            return tuple(self.value(name, row_id, code) for row_id in rows)
        cache_key = (name, row, code)
        if cache_key not in self._value_cache:
            # Versions of two forms, each valid when installed, can still refer to each other in a cycle.
            # Caching a blank first ends that recursion.
            self._value_cache[cache_key] = None
            self._value_cache[cache_key] = self._compute_value(Cell(field, row), code)
        return self._value_cache[cache_key]

    def _compute_value(self, cell: Cell, code: str | None) -> Value:
        field = cell.field
        if field.calculation:
            if self._calculated is not None:
                return decode(self._calculated.get(cell.key))
            if self.is_shown(cell):
                return self.evaluate(field.calculation, cell)
        elif cell.key in self.values and self.is_shown(cell):
            return expression_value(field, self.values[cell.key], code)
        return None

    def text(self, cell: Cell) -> str:
        """Return a cell's value as a person reads it."""
        if cell.field.calculation:
            return show_result(cell.field, self.value(cell.field.name, cell.row), self.context.zone)
        return show(cell.field, self.values.get(cell.key), self.context.zone)

    def describe(self, cell: Cell) -> str:
        """Return a cell's label, followed by its row's label if it is in a group."""
        if cell.field.group is None or cell.row is None:
            return cell.field.label
        group = self.form.groups_by_name[cell.field.group]
        return f"{cell.field.label} ({self.row_label(group, cell.row)})"

    def cells_under(self, key: str) -> list[Cell]:
        """Return the cell that has this key or, for the key of a row, all the cells of that row."""
        return [cell for cell in self.cells() if key in (cell.key, cell.row_key)]

    def label_of(self, key: str) -> str | None:
        """Return the label of the cell or row with this key, or None if there is none.

        An empty key stands for the whole form, and has an empty label.
        """
        if not key:
            return ""
        cells = self.cells_under(key)
        if not cells:
            return None
        if cells[0].key == key:
            return self.describe(cells[0])
        group_name, _, row = key.partition(".")
        return self.row_label(self.form.groups_by_name[group_name], row)

    def row_label(self, group: Group, row: str) -> str:
        if group.hours:
            return _hour_label(row, self.context.zone)
        # Removed rows count too, so that removing one does not renumber the others.
        rows = self.rows(group, with_removed=True)
        if row not in rows:
            return group.row_label
        position = rows.index(row)
        if group.periods:
            start = position * group.period_minutes
            return f"{start} to {start + group.period_minutes} min"
        return f"{group.row_label} {position + 1}"


@dataclass(slots=True)
class ExpressionScope:
    """The `Scope` of an expression that is evaluated at a visit, and perhaps on a sheet and in a row."""

    context: SubjectContext
    visit: str
    sheet: FormValues | None = None
    row: Cell | None = None

    @property
    def now(self) -> datetime:
        return self.context.now

    @property
    def zone(self) -> tzinfo:
        return self.context.zone

    def value(self, reference: Reference, /) -> Value:
        if self.sheet is None:
            return self.context.lookup(reference, self.visit)
        return self.sheet.read(reference, self.row)
