"""Records in REDCap's flat layout: a line for each subject and event, and one for each repeat."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.schema import MISSING_REASONS, Field
from crfs.definitions.values import expression_value, missing_reason
from crfs.selectors import casebooks_of
from exchange.exports.batches import in_batches
from exchange.exports.columns import as_text
from exchange.redcap_api.project import (
    MISSING_CODES,
    RECORD_ID,
    SUBJECT,
    SUBJECT_FIELDS,
    SUBJECT_STATUS_FIELD,
    Instrument,
    Project,
    checkbox_name,
    event_name,
    group_name,
)
from hobit.trial.models import Subject
from hobit.trial.study.schema import Visit

EVENT = "redcap_event_name"
INSTRUMENT = "redcap_repeat_instrument"
INSTANCE = "redcap_repeat_instance"
GROUP = "redcap_data_access_group"
INCOMPLETE = "0"
COMPLETE = "2"
STATUSES = {INCOMPLETE: "Incomplete", COMPLETE: "Complete"}
# The decimal places of a number that is converted from another unit.
CONVERTED_PLACES = 6

# One line's texts by column. Empty cells are left out.
Cells = dict[str, str]


@dataclass(frozen=True)
class Selection:
    """The data that one call asks for.

    An empty collection selects everything. Fields and forms add to each other.
    """

    project: Project
    records: Collection[str] = ()
    fields: Collection[str] = ()
    forms: Collection[str] = ()
    events: Collection[str] = ()
    as_labels: bool = False
    checkboxes_as_labels: bool = False
    with_groups: bool = False

    def _wants(self, instrument: str, name: str) -> bool:
        return not (self.fields or self.forms) or instrument in self.forms or name in self.fields

    @cached_property
    def columns(self) -> dict[str, str]:
        """The labels of the columns, by name."""
        columns = {
            RECORD_ID: "Study ID",
            EVENT: "Event Name",
            INSTRUMENT: "Repeat Instrument",
            INSTANCE: "Repeat Instance",
        }
        if self.with_groups:
            columns[GROUP] = "Data Access Group"
        columns |= self._wanted_of(SUBJECT, SUBJECT_FIELDS | {SUBJECT_STATUS_FIELD: "Complete?"})
        for instrument in self.project.instruments:
            columns |= self._wanted_of(instrument.name, instrument.row_fields)
            for field in instrument.fields:
                if self._wants(instrument.name, field.name):
                    columns |= _columns_of(field)
            columns |= self._wanted_of(instrument.name, {instrument.status_field: "Complete?"})
        return columns

    def _wanted_of(self, instrument: str, labels: dict[str, str]) -> dict[str, str]:
        return {name: label for name, label in labels.items() if self._wants(instrument, name)}

    @cached_property
    def _chosen(self) -> dict[str, list[Field]]:
        """The wanted fields by instrument, for each instrument of which any column is wanted."""
        chosen = {}
        for instrument in self.project.instruments:
            fields = [field for field in instrument.fields if self._wants(instrument.name, field.name)]
            extra_names = [instrument.status_field, *instrument.row_fields]
            if fields or any(self._wants(instrument.name, name) for name in extra_names):
                chosen[instrument.name] = fields
        return chosen

    @cached_property
    def _wants_the_subject(self) -> bool:
        """Clients add the record's ID to every call, which alone should not add a line of blanks."""
        names = [name for name in (*SUBJECT_FIELDS, SUBJECT_STATUS_FIELD) if name != RECORD_ID]
        return not self._chosen or any(self._wants(SUBJECT, name) for name in names)

    def lines(self) -> Iterator[Cells]:
        scope = self.project.scope
        forms = {instrument.form.name for instrument in self._chosen_among(self.project.instruments)}
        visits = [
            (visit, self._chosen_among(self.project.instruments_at(visit)))
            for visit in self.project.visits
            if not self.events or event_name(visit) in self.events
        ]
        for subjects in in_batches(scope, self.records):
            for casebook in casebooks_of(subjects, forms=forms, catalog=scope.catalog):
                for visit, instruments in visits:
                    yield from self._lines_at(casebook, visit, instruments)

    def _chosen_among(self, instruments: list[Instrument]) -> list[Instrument]:
        return [instrument for instrument in instruments if instrument.name in self._chosen]

    def _lines_at(self, casebook: Casebook, visit: Visit, instruments: list[Instrument]) -> Iterator[Cells]:
        """Yields one line for all the instruments that do not repeat, and then a line for each repeat."""
        subject = casebook.subject
        main_line: Cells = {}
        repeat_lines = []
        if visit is self.project.visits[0] and self._wants_the_subject:
            main_line = self._subject_cells(subject)
        for instrument in instruments:
            if not self.project.scope.covers(instrument.form.name, subject.site):
                continue
            lines: list[Cells] = []
            for sheet in casebook.sheets(visit.name, instrument.form.name):
                lines.extend(self._lines_of(instrument, sheet))
            if instrument.repeats:
                name = instrument.label if self.as_labels else instrument.name
                for number, line in enumerate(lines, start=1):
                    # A record of a repeating form brings its own number, which replaces this one.
                    repeat_lines.append({INSTRUMENT: name, INSTANCE: str(number)} | line)
            elif lines:
                main_line |= lines[0]

        keys = {
            RECORD_ID: subject.study_id,
            EVENT: visit.label if self.as_labels else event_name(visit),
            GROUP: subject.site.name if self.as_labels else group_name(subject.site),
        }
        if main_line:
            yield keys | main_line
        for line in repeat_lines:
            yield keys | line

    def _subject_cells(self, subject: Subject) -> Cells:
        values = (subject.study_id, subject.screened_at, subject.enrolled_at)
        cells = {name: as_text(value) for name, value in zip(SUBJECT_FIELDS, values, strict=True)}
        cells[SUBJECT_STATUS_FIELD] = self._status(COMPLETE)
        return cells

    def _lines_of(self, instrument: Instrument, sheet: Sheet) -> Iterator[Cells]:
        """Yields the line of one record, or a line for each filled row of its group."""
        record = sheet.record
        group = sheet.form.groups_by_name.get(instrument.group or "")
        if record is None or (instrument.group and group is None):
            return
        status = {instrument.status_field: self._status(COMPLETE if record.is_submitted else INCOMPLETE)}
        # As the record's own version of the form defines them.
        defined = sheet.form.by_name
        fields = [defined[field.name] for field in self._chosen[instrument.name] if field.name in defined]
        if group is None:
            if instrument.repeats:
                status[INSTANCE] = str(record.instance)
            yield status | self._row_cells(sheet, fields, None)
            return
        hours = dict(zip(sheet.rows(group), sheet.hours(group), strict=False))
        filled_rows = {key.rpartition(".")[0] for key in sheet.values}
        for row in sheet.rows(group):
            if f"{group.name}.{row}" not in filled_rows:
                continue
            row_label = as_text(hours.get(row)) or sheet.row_label(group, row)
            # Only a form that repeats has the second of these fields.
            location = dict(zip(instrument.row_fields, (row_label, str(record.instance)), strict=False))
            yield status | location | self._row_cells(sheet, fields, row)

    def _row_cells(self, sheet: Sheet, fields: list[Field], row: str | None) -> Cells:
        cells: Cells = {}
        for field in fields:
            cells.update(self._cells(sheet, Cell(field, row)))
        return cells

    def _status(self, code: str) -> str:
        return STATUSES[code] if self.as_labels else code

    def _cells(self, sheet: Sheet, cell: Cell) -> Iterator[tuple[str, str]]:
        """Yields a value's columns with their texts. An untouched multiple choice stays blank."""
        field = cell.field
        stored = sheet.value(field.name, cell.row) if field.calculation else sheet.values.get(cell.key)
        if stored is None:
            return
        if reason := missing_reason(stored):
            text = MISSING_REASONS[reason] if self.as_labels else MISSING_CODES[reason]
            for name in _columns_of(field):
                yield name, text
        elif field.type == "choices":
            for code, label in field.options.items():
                is_checked = code in sheet.values[cell.key]
                yield checkbox_name(field, code), self._checkbox_text(label, is_checked)
        elif field.other_units:
            # REDCap has one unit for a field, so the number is converted to the main one.
            number = float(as_text(expression_value(field, stored)))
            yield field.name, f"{number:.{CONVERTED_PLACES}f}".rstrip("0").rstrip(".")
        elif self.as_labels:
            yield field.name, self._label(sheet, field, as_text(stored))
        else:
            yield field.name, as_text(stored)

    def _checkbox_text(self, label: str, is_checked: bool) -> str:
        if not self.as_labels:
            return "1" if is_checked else "0"
        if self.checkboxes_as_labels:
            return label if is_checked else ""
        return "Checked" if is_checked else "Unchecked"

    def _label(self, sheet: Sheet, field: Field, code: str) -> str:
        """Returns the latest version's label, since an old "Yes" can contradict a reworded question."""
        latest = sheet.casebook.catalog.current(sheet.form.name).by_name.get(field.name, field)
        return latest.options.get(code) or field.options.get(code, code)


def _columns_of(field: Field) -> dict[str, str]:
    """Returns the labels of a field's columns, by name. A multiple choice has a column for each box."""
    if field.type != "choices":
        return {field.name: field.label}
    return {
        checkbox_name(field, code): f"{field.label} (choice={label})" for code, label in field.options.items()
    }
