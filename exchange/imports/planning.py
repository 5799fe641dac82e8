"""Works out which records a table would change, and how. Writes nothing."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC
from decimal import Decimal
from typing import Any
from uuid import UUID, uuid4

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import HOUR_ROW, Cell
from crfs.definitions.permissions import TO_ENTER
from crfs.definitions.schema import NUMERIC, Field, Form
from crfs.definitions.values import missing_reason
from crfs.entry import dates
from crfs.entry.reading import read_cell
from crfs.entry.typed import KEPT, new_row_id
from crfs.models import Record
from crfs.selectors import casebooks_of
from exchange.amending import definition_of, find_record
from exchange.imports.cells import UNTICKED, CellReader, Moments
from exchange.imports.layout import Layout
from hobit.accounts.models import User
from hobit.tables import Row, TableError
from hobit.tables.errors import shorten
from hobit.tables.grid import clean
from hobit.tables.header import column_key
from hobit.trial.selectors import patients_for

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
        return int(self.instance) if self.instance.isdecimal() else UUID(self.instance)


# By subject, visit and instance.
Edits = dict[tuple[str, str, str], Edit]


class TooManyProblems(Exception):
    pass


def plan(
    layouts: list[Layout], form: Form, visit: str, submit: bool, by: User
) -> tuple[list[Edit], list[TableError]]:
    edits: Edits = {}
    problems: list[TableError] = []
    with suppress(TooManyProblems):
        for layout in layouts:
            Planner(layout, form, visit, submit, by, edits, problems).take_rows()
    return [edit for edit in edits.values() if edit.cells], problems


class Planner:
    """Of one table. It adds to `edits` and `problems`, which the sheets of a workbook share."""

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
        self._layout, self._form, self._visit, self._submit = layout, form, visit, submit
        self._edits, self._problems = edits, problems
        self._reader, self._seen = CellReader(layout), dict[tuple[str, ...], tuple[int, Any]]()
        named = {
            row.cells[position].upper()
            for row in layout.table.rows
            if (position := layout.table.position(layout.subject) or 0) < len(row.cells)
        }
        subjects = patients_for(by, TO_ENTER[form.owner]).filter(study_id__in=named)
        self._casebooks = {
            each.subject.study_id: each
            for each in casebooks_of(
                subjects if form.owner == "site" else subjects.exclude(enrolled_at=None), forms=[form.name]
            )
        }
        columns = [layout.places[each] for each in ("date", "time") if each in layout.places]
        self._hours = Moments(layout.table.rows, columns) if columns else None

    def take_rows(self) -> None:
        for row in self._layout.table.rows:
            with self._noting_problems():
                self._take(row)

    @contextmanager
    def _noting_problems(self) -> Iterator[None]:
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
        casebook, visit = self._casebook(row), self._visit_of(row)
        instance, record = self._record(row, casebook, visit)
        sheet = Sheet(
            casebook,
            visit,
            definition_of(casebook, self._form.name, record),
            record.values if record else {},
            record,
        )
        place = casebook.subject.study_id, visit, instance
        edit = self._edits.setdefault(
            place, Edit(*place, record.revision if record else 0, self._submit, row.number)
        )
        row_id = self._row_id(row, sheet) if any(source.field.group for source, _ in given) else None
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
        if name not in sheet.form.by_name:
            raise row.error(
                column,
                f"This record is under version {sheet.form.version} of the form, which lacks the field.",
            )
        cell = Cell(sheet.form.by_name[name], row_id)
        if (unticked := inputs.pop(UNTICKED, None)) is not None:
            stored = sheet.values.get(cell.key)
            kept = [each for each in stored if each not in unticked] if isinstance(stored, list) else []
            inputs[""] = list(dict.fromkeys([*kept, *inputs[""]]))
            if not inputs[""] and ":missing" not in inputs:
                if isinstance(stored, list):
                    raise row.error(
                        column, "This would leave no box ticked, and a file cannot clear an answer."
                    )
                return
        try:
            value = read_cell(
                cell, {cell.key + suffix: text for suffix, text in inputs.items()}, sheet.form, sheet.casebook
            )
        except dates.WhichTime:
            raise row.error(
                column, "The clocks went back, so this time came twice. Add its UTC offset, such as -05:00."
            ) from None
        except ValueError as error:
            raise row.error(column, str(error)) from None
        first, earlier = self._seen.setdefault(
            (edit.subject, edit.visit, edit.instance, cell.key), (row.number, value)
        )
        if not _same(cell.field, earlier, value):
            raise row.error(column, f"Row {first} gives another value for the same subject and visit.")
        if not _same(cell.field, sheet.values.get(cell.key), value):
            edit.cells[cell.key], edit.origins[cell.key] = inputs, (row.number, column)
            if cell.row_key and not sheet.form.groups_by_name[cell.field.group or ""].is_grid:
                edit.cells[cell.row_key] = {"": KEPT}

    def _casebook(self, row: Row) -> Casebook:
        column = self._layout.subject
        if not (study_id := row.text(column)):
            raise row.error(column, "The cell is empty. Type the study ID.")
        if study_id.upper() not in self._casebooks:
            raise row.error(column, f"Your sites have no subject '{shorten(study_id)}'.")
        return self._casebooks[study_id.upper()]

    def _visit_of(self, row: Row) -> str:
        study, column = next(iter(self._casebooks.values())).study, self._layout.places.get("visit", "visit")
        visits = [each for each in study.visits if self._form.name in each.forms]
        text = row.text(column) or self._visit or (visits[0].name if len(visits) == 1 else "")
        for visit in visits:
            if column_key(text).replace(" ", "") in (
                column_key(each).replace(" ", "") for each in (visit.name, visit.label)
            ):
                return visit.name
        said = f"'{shorten(text)}' is not a visit with this form." if text else "The visit is not given."
        raise row.error(column, f"{said} Type one of: {', '.join(each.label for each in visits)}.")

    def _record(self, row: Row, casebook: Casebook, visit: str) -> tuple[str, Record | None]:
        column = self._layout.places.get("instance", "instance")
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
        places, group = self._layout.places, sheet.form.groups_by_name.get(self._layout.group or "")
        column = places.get("row", "row")
        if group is None:
            raise row.error(
                column,
                f"This record is under version {sheet.form.version} of the form, which lacks these rows.",
            )
        found = row.text(column).lower()
        if group.hours and not found:
            column = places.get("time", "time")
            if not (self._hours and (moment := self._hours.at(row))):
                raise row.error(column, "Give the row's date and hour.")
            try:
                hour = dates.parse_instant(str(moment[""]), "", "", sheet.casebook.zone)
            except ValueError as error:
                raise row.error(column, str(error)) from None
            found = hour.astimezone(UTC).strftime(HOUR_ROW)
        if not found and not group.is_grid:
            return new_row_id()
        if found not in sheet.rows(group):
            advice = "" if group.is_grid else " Leave the cell empty to add one."
            raise row.error(
                column, f"'{shorten(row.text(column))}' is not one of this form's rows at that visit.{advice}"
            )
        return found


def _same(field: Field, old: Any, new: Any) -> bool:
    """A spreadsheet drops a number's last zeros, and the table reader evens out spaces and accents."""
    if old is None or new is None or missing_reason(old) or missing_reason(new):
        return bool(old == new)
    if field.other_units:
        return (Decimal(old["value"]), old["unit"]) == (Decimal(new["value"]), new["unit"])
    if field.type in NUMERIC:
        return Decimal(old) == Decimal(new)
    return clean(old) == clean(new) if isinstance(old, str) and isinstance(new, str) else bool(old == new)
