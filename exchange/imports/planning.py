"""Works out which records a table would change, and how. Writes nothing."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC
from decimal import Decimal
from typing import Any
from uuid import UUID, uuid4

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.catalog import Catalog
from crfs.casebooks.form_values import HOUR_ROW, Cell
from crfs.definitions.permissions import TO_ENTER
from crfs.definitions.schema import NUMERIC, Field, Form
from crfs.definitions.values import missing_reason
from crfs.entry import dates
from crfs.entry.parsing import read_cell
from crfs.entry.typed import KEPT, new_row_id
from crfs.models import Record
from crfs.selectors import casebooks_of
from exchange.amending import definition_of, find_record
from exchange.imports.cells import UNCHECKED, CellReader
from exchange.imports.date_columns import DateColumn
from exchange.imports.layout import Layout
from hobit.accounts.models import User
from hobit.tables import Row, TableError
from hobit.tables.errors import shorten
from hobit.tables.grid import clean
from hobit.tables.header import column_key
from hobit.trial.selectors import patients_for
from hobit.trial.study.schema import Visit

MOST_PROBLEMS = 100


@dataclass
class Edit:
    """The changes to one record. It is stored as JSON between the preview and the saving."""

    subject: str
    visit: str
    # A number, or a UUID for a new record of a form that repeats.
    instance: str
    revision: int
    submit: bool
    first_row: int
    cells: dict[str, dict[str, Any]] = field(default_factory=dict)
    # The row and column that each cell came from.
    origins: dict[str, tuple[int, str]] = field(default_factory=dict)

    @property
    def record_key(self) -> int | UUID:
        if self.instance.isdecimal():
            return int(self.instance)
        return UUID(self.instance)

    @property
    def row_numbers(self) -> set[int]:
        return {row for row, _ in self.origins.values()}


# By subject, visit and instance.
Edits = dict[tuple[str, str, str], Edit]


class TooManyProblems(Exception):
    """Stops the planning once there are more problems than the preview would show."""


def plan(
    layouts: list[Layout], form: Form, visit: str, submit: bool, by: User
) -> tuple[list[Edit], list[TableError]]:
    """Returns the edits that change something, and the problems. `visit` is for rows that name none."""
    edits: Edits = {}
    problems: list[TableError] = []
    with suppress(TooManyProblems):
        for layout in layouts:
            Planner(layout, form, visit, submit, by, edits, problems).take_rows()
    return [edit for edit in edits.values() if edit.cells], problems


class Planner:
    """Plans one table's rows. It adds to `edits` and `problems`, which the sheets of a workbook share."""

    def __init__(
        self,
        layout: Layout,
        form: Form,
        visit: str,
        submit: bool,
        by: User,
        edits: Edits,
        problems: list[TableError],
    ) -> None:
        self._layout = layout
        self._form = form
        self._default_visit = visit
        self._submit = submit
        self._edits = edits
        self._problems = problems
        self._reader = CellReader(layout)
        # By subject, visit, instance and cell: the first row that gave the cell a value, and that value.
        self._first_values: dict[tuple[str, ...], tuple[int, Any]] = {}
        self._casebooks = self._load_casebooks(by)
        self._hours = None
        hour_columns = [layout.key_columns[role] for role in ("date", "time") if role in layout.key_columns]
        if hour_columns:
            self._hours = DateColumn(layout.table.rows, hour_columns)

    def _load_casebooks(self, by: User) -> dict[str, Casebook]:
        """Returns the casebooks of the table's subjects for whom the user may enter the form, by study ID."""
        table = self._layout.table
        position = table.position(self._layout.subject) or 0
        study_ids = {row.cells[position].upper() for row in table.rows if position < len(row.cells)}
        subjects = patients_for(by, TO_ENTER[self._form.owner]).filter(study_id__in=study_ids)
        if self._form.owner != "site":
            subjects = subjects.exclude(enrolled_at=None)
        casebooks = casebooks_of(subjects, forms=[self._form.name])
        return {casebook.subject.study_id: casebook for casebook in casebooks}

    def take_rows(self) -> None:
        for row in self._layout.table.rows:
            with self._noting_problems():
                self._take(row)

    @contextmanager
    def _noting_problems(self) -> Iterator[None]:
        """Adds an error to the problems and carries on, so that one preview shows them all."""
        try:
            yield
        except TableError as error:
            self._problems.append(error)
            if len(self._problems) >= MOST_PROBLEMS:
                raise TooManyProblems from None

    def _take(self, row: Row) -> None:
        given = []
        for source in self._layout.sources:
            with self._noting_problems():
                if inputs := self._reader.inputs(row, source):
                    given.append((source, inputs))
        if not given:
            return
        casebook = self._casebook(row)
        visit = self._visit_of(row, casebook.catalog)
        instance, record = self._record(row, casebook, visit)
        definition = definition_of(casebook, self._form.name, record)
        stored_values = record.values if record else {}
        sheet = Sheet(casebook, visit, definition, stored_values, record)
        study_id = casebook.subject.study_id
        revision = record.revision if record else 0
        new_edit = Edit(study_id, visit, instance, revision, self._submit, row.number)
        edit = self._edits.setdefault((study_id, visit, instance), new_edit)
        row_id = None
        if any(source.field.group for source, _ in given):
            row_id = self._row_id(row, sheet)
        for source, inputs in given:
            with self._noting_problems():
                self._change(edit, sheet, row, source.heading, source.field.name, row_id, dict(inputs))

    def _change(
        self,
        edit: Edit,
        sheet: Sheet,
        row: Row,
        column: str,
        name: str,
        row_id: str | None,
        inputs: dict[str, Any],
    ) -> None:
        """Adds one cell to the edit, unless the record has that value already."""
        if name not in sheet.form.by_name:
            raise row.error(
                column,
                f"This record is under version {sheet.form.version} of the form, which lacks the field.",
            )
        cell = Cell(sheet.form.by_name[name], row_id)
        stored = sheet.values.get(cell.key)
        if UNCHECKED in inputs:
            unchecked = inputs.pop(UNCHECKED)
            inputs[""] = _checked_after(stored, inputs[""], unchecked)
            if not inputs[""] and ":missing" not in inputs:
                if isinstance(stored, list):
                    raise row.error(
                        column, "This would leave no box checked, and a file cannot clear an answer."
                    )
                return
        value = _read_value(cell, inputs, sheet, row, column)

        cell_id = (edit.subject, edit.visit, edit.instance, cell.key)
        first_row, first_value = self._first_values.setdefault(cell_id, (row.number, value))
        if not _same(cell.field, first_value, value):
            raise row.error(column, f"Row {first_row} gives another value for the same subject and visit.")
        if _same(cell.field, stored, value):
            return
        edit.cells[cell.key] = inputs
        edit.origins[cell.key] = (row.number, column)
        # A grid's rows always exist. Any other row exists only if the inputs say so.
        if cell.row_key and not sheet.form.groups_by_name[cell.field.group or ""].is_grid:
            edit.cells[cell.row_key] = {"": KEPT}

    def _casebook(self, row: Row) -> Casebook:
        column = self._layout.subject
        if not (study_id := row.text(column)):
            raise row.error(column, "The cell is empty. Type the study ID.")
        if study_id.upper() not in self._casebooks:
            raise row.error(column, f"Your sites have no subject '{shorten(study_id)}'.")
        return self._casebooks[study_id.upper()]

    def _visit_of(self, row: Row, catalog: Catalog) -> str:
        column = self._layout.key_columns.get("visit", "visit")
        visits = [visit for visit in catalog.study.visits if self._form.name in visit.forms]
        text = row.text(column) or self._default_visit
        if not text and len(visits) == 1:
            text = visits[0].name
        for visit in visits:
            if _names_visit(text, visit):
                return visit.name
        problem = f"'{shorten(text)}' is not a visit with this form." if text else "The visit is not given."
        labels = ", ".join(visit.label for visit in visits)
        raise row.error(column, f"{problem} Type one of: {labels}.")

    def _record(self, row: Row, casebook: Casebook, visit: str) -> tuple[str, Record | None]:
        """Returns `Edit.instance` for the row, and the stored record if there is one."""
        column = self._layout.key_columns.get("instance", "instance")
        number = row.whole_number(column) if row.text(column) else None
        if number is not None and number < 1:
            raise row.error(column, "Records are numbered from 1. Leave the cell empty to add one.")
        if self._form.repeats and number is None:
            if self._layout.group:
                raise row.error(
                    column, "This form repeats. Give the number of the record that the row belongs to."
                )
            return str(uuid4()), None
        record = find_record(casebook, visit, self._form.name, number or 1)
        if record is None and (self._form.repeats or number not in (None, 1)):
            raise row.error(column, f"There is no record {number}. Leave the cell empty to add one.")
        if record and record.removed_at:
            raise row.error(column, "This record was removed. Restore it first.")
        return str(number or 1), record

    def _row_id(self, row: Row, sheet: Sheet) -> str:
        """Returns the ID of the group's row that this row of the table fills. It may be a new one."""
        key_columns = self._layout.key_columns
        group = sheet.form.groups_by_name.get(self._layout.group or "")
        column = key_columns.get("row", "row")
        if group is None:
            raise row.error(
                column,
                f"This record is under version {sheet.form.version} of the form, which lacks these rows.",
            )
        row_id = row.text(column).lower()
        if group.hours and not row_id:
            column = key_columns.get("time", "time")
            row_id = self._hour_row_id(row, column, sheet)
        if not row_id and not group.is_grid:
            return new_row_id()
        if row_id not in sheet.rows(group):
            advice = "" if group.is_grid else " Leave the cell empty to add one."
            raise row.error(
                column, f"'{shorten(row.text(column))}' is not one of this form's rows at that visit.{advice}"
            )
        return row_id

    def _hour_row_id(self, row: Row, column: str, sheet: Sheet) -> str:
        moment = self._hours.at(row) if self._hours else ""
        if not moment:
            raise row.error(column, "Give the row's date and hour.")
        try:
            hour = dates.parse_instant(moment, "", "", sheet.casebook.zone)
        except ValueError as error:
            raise row.error(column, str(error)) from None
        return hour.astimezone(UTC).strftime(HOUR_ROW)


def _names_visit(text: str, visit: Visit) -> bool:
    """Spaces do not count, so that `Day 1` and `day1` are one visit."""
    spellings = [column_key(name).replace(" ", "") for name in (visit.name, visit.label)]
    return column_key(text).replace(" ", "") in spellings


def _checked_after(stored: Any, checked: list[str], unchecked: list[str]) -> list[str]:
    """Returns the codes of the boxes that are checked once the file's changes are made."""
    if not isinstance(stored, list):
        return checked
    kept = [code for code in stored if code not in unchecked]
    return kept + [code for code in checked if code not in kept]


def _read_value(cell: Cell, inputs: dict[str, Any], sheet: Sheet, row: Row, column: str) -> Any:
    """Returns the value that the form would store for these inputs."""
    typed = {cell.key + suffix: text for suffix, text in inputs.items()}
    try:
        return read_cell(cell, typed, sheet.form, sheet.casebook)
    except dates.AmbiguousTime:
        raise row.error(
            column, "The clocks went back, so this time came twice. Add its UTC offset, such as -05:00."
        ) from None
    except ValueError as error:
        raise row.error(column, str(error)) from None


def _same(field: Field, old: Any, new: Any) -> bool:
    """Compares two stored values, ignoring the last zeros and the spaces that a file's round trip loses."""
    if old is None or new is None or missing_reason(old) or missing_reason(new):
        return bool(old == new)
    if field.other_units:
        return Decimal(old["value"]) == Decimal(new["value"]) and old["unit"] == new["unit"]
    if field.type in NUMERIC:
        return Decimal(old) == Decimal(new)
    if isinstance(old, str) and isinstance(new, str):
        return clean(old) == clean(new)
    return bool(old == new)
