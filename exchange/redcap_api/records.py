"""Records in REDCap's flat layout: a line for each subject and event, and one for each repeat."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.schema import MISSING_REASONS, Field
from crfs.definitions.values import meaning, missing_reason
from crfs.selectors import casebooks_of
from exchange.exports.batches import in_batches
from exchange.exports.columns import as_text
from exchange.redcap_api.project import (
    MISSING_CODES,
    RECORD_ID,
    SUBJECT,
    SUBJECT_FIELDS,
    Instrument,
    Project,
    event_name,
    group_name,
    tick_name,
)
from hobit.trial.study.schema import Visit

EVENT, INSTRUMENT, INSTANCE, GROUP = (
    "redcap_event_name",
    "redcap_repeat_instrument",
    "redcap_repeat_instance",
    "redcap_data_access_group",
)
STATUSES = {"0": "Incomplete", "2": "Complete"}
CONVERTED_PLACES = 6


@dataclass(frozen=True)
class Selection:
    """An empty collection selects everything. Fields and forms add to each other."""

    project: Project
    records: Collection[str] = ()
    fields: Collection[str] = ()
    forms: Collection[str] = ()
    events: Collection[str] = ()
    as_labels: bool = False
    ticks_as_labels: bool = False
    with_groups: bool = False

    def _wants(self, instrument: str, name: str) -> bool:
        return not (self.fields or self.forms) or instrument in self.forms or name in self.fields

    @cached_property
    def columns(self) -> dict[str, str]:
        """Labels by name."""
        found = {
            RECORD_ID: "Study ID",
            EVENT: "Event Name",
            INSTRUMENT: "Repeat Instrument",
            INSTANCE: "Repeat Instance",
        }
        found |= {GROUP: "Data Access Group"} if self.with_groups else {}
        own = SUBJECT_FIELDS | {f"{SUBJECT}_complete": "Complete?"}
        found |= {name: label for name, label in own.items() if self._wants(SUBJECT, name)}
        for instrument in self.project.instruments:
            found |= {
                name: label
                for name, label in instrument.place_fields.items()
                if self._wants(instrument.name, name)
            }
            for field in (each for each in instrument.fields if self._wants(instrument.name, each.name)):
                ticks = {
                    tick_name(field, code): f"{field.label} (choice={label})"
                    for code, label in field.options.items()
                }
                found |= ticks if field.type == "choices" else {field.name: field.label}
            found |= (
                {instrument.status_field: "Complete?"}
                if self._wants(instrument.name, instrument.status_field)
                else {}
            )
        return found

    @cached_property
    def _chosen(self) -> dict[str, list[Field]]:
        """The fields wanted, of each instrument that has anything wanted."""
        return {
            each.name: [field for field in each.fields if self._wants(each.name, field.name)]
            for each in self.project.instruments
            if any(
                self._wants(each.name, name)
                for name in (each.status_field, *each.place_fields, *(field.name for field in each.fields))
            )
        }

    @cached_property
    def _wants_the_subject(self) -> bool:
        """Clients add the record's ID to every call, which alone should not add a line of blanks."""
        own = [name for name in (*SUBJECT_FIELDS, f"{SUBJECT}_complete") if name != RECORD_ID]
        return not self._chosen or any(self._wants(SUBJECT, name) for name in own)

    def lines(self) -> Iterator[dict[str, str]]:
        """Only the cells that are filled."""
        reach = self.project.reach
        forms = {each.form.name for each in self.project.instruments if each.name in self._chosen}
        visits = [
            (visit, [each for each in self.project.instruments_at(visit) if each.name in self._chosen])
            for visit in self.project.visits
            if not self.events or event_name(visit) in self.events
        ]
        for subjects in in_batches(reach, self.records):
            for casebook in casebooks_of(subjects, forms=forms, catalog=reach.catalog):
                for visit, instruments in visits:
                    yield from self._lines_at(casebook, visit, instruments)

    def _lines_at(
        self, casebook: Casebook, visit: Visit, instruments: list[Instrument]
    ) -> Iterator[dict[str, str]]:
        subject, own, repeats = casebook.subject, {}, []
        head = {RECORD_ID: subject.study_id, EVENT: visit.label if self.as_labels else event_name(visit)}
        head[GROUP] = subject.site.name if self.as_labels else group_name(subject.site)
        if visit is self.project.visits[0] and self._wants_the_subject:
            own = dict(
                zip(
                    SUBJECT_FIELDS,
                    map(as_text, (subject.study_id, subject.screened_at, subject.enrolled_at)),
                    strict=True,
                )
            )
            own[f"{SUBJECT}_complete"] = self._status("2")
        for instrument in (
            each for each in instruments if self.project.reach.covers(each.form.name, subject.site)
        ):
            lines = [
                line
                for sheet in casebook.sheets(visit.name, instrument.form.name)
                for line in self._lines_of(instrument, sheet)
            ]
            if instrument.repeats:
                name = {INSTRUMENT: instrument.label if self.as_labels else instrument.name}
                repeats += [
                    name | {INSTANCE: str(number)} | line for number, line in enumerate(lines, start=1)
                ]
            elif lines:
                own |= lines[0]
        yield from (head | line for line in ([own] if own else []) + repeats)

    def _lines_of(self, instrument: Instrument, sheet: Sheet) -> Iterator[dict[str, str]]:
        record, group = sheet.record, sheet.form.groups_by_name.get(instrument.group or "")
        if record is None or (instrument.group and group is None):
            return
        status = {instrument.status_field: self._status("2" if record.is_submitted else "0")}
        fields = [
            sheet.form.by_name[each.name]
            for each in self._chosen[instrument.name]
            if each.name in sheet.form.by_name
        ]
        if group is None:
            number = {INSTANCE: str(record.instance)} if instrument.repeats else {}
            yield (
                status
                | number
                | {name: text for field in fields for name, text in self._cells(sheet, Cell(field))}
            )
            return
        hours, filled = (
            dict(zip(sheet.rows(group), sheet.hours(group), strict=False)),
            {key.rpartition(".")[0] for key in sheet.values},
        )
        for row in (each for each in sheet.rows(group) if f"{group.name}.{each}" in filled):
            place = (as_text(hours.get(row)) or sheet.row_label(group, row), str(record.instance))
            cells = {name: text for field in fields for name, text in self._cells(sheet, Cell(field, row))}
            yield status | dict(zip(instrument.place_fields, place, strict=False)) | cells

    def _status(self, code: str) -> str:
        return STATUSES[code] if self.as_labels else code

    def _cells(self, sheet: Sheet, cell: Cell) -> Iterator[tuple[str, str]]:
        """A number comes in its field's main unit. An untouched checkbox stays blank."""
        field = cell.field
        stored = sheet.value(field.name, cell.row) if field.calculation else sheet.values.get(cell.key)
        if stored is None:
            return
        if reason := missing_reason(stored):
            code = MISSING_REASONS[reason] if self.as_labels else MISSING_CODES[reason]
            names = (
                [tick_name(field, each) for each in field.options]
                if field.type == "choices"
                else [field.name]
            )
            yield from ((name, code) for name in names)
        elif field.type == "choices":
            for code, label in field.options.items():
                texts = (
                    ("0", "1")
                    if not self.as_labels
                    else ("", label)
                    if self.ticks_as_labels
                    else ("Unchecked", "Checked")
                )
                yield tick_name(field, code), texts[code in sheet.values[cell.key]]
        elif field.other_units:
            yield (
                field.name,
                f"{float(as_text(meaning(field, stored))):.{CONVERTED_PLACES}f}".rstrip("0").rstrip("."),
            )
        else:
            text = as_text(stored)
            yield field.name, self._label(sheet, field, text) if self.as_labels else text

    def _label(self, sheet: Sheet, field: Field, code: str) -> str:
        """The latest version's, as in the metadata: an old "Yes" can contradict a reworded question."""
        latest = sheet.casebook.catalog.current(sheet.form.name).by_name.get(field.name, field)
        return latest.options.get(code) or field.options.get(code, code)
