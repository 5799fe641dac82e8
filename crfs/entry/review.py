"""Works out what saving an entry would store, and what stands in its way. Writes nothing."""

import re
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell, hour_of_row
from crfs.controls import exemptions
from crfs.definitions.schema import Form, Group
from crfs.definitions.values import Values, earliest_moment
from crfs.entry.findings import Finding, Severity, findings_of
from crfs.entry.parsing import read_cell
from crfs.entry.typed import REMOVED, Typed, text
from crfs.expressions.moments import site_date
from crfs.models import Record
from crfs.status.deciding import first_of
from crfs.status.facts import origin_of
from crfs.status.parts import Kind
from hobit.trial.times import show_date

MAX_ROWS = 200
MAX_COMMENT_LENGTH = 2000
# A bedside clock can run a little fast.
CLOCK_SLACK = timedelta(minutes=5)
# The checkbox with which the user agrees to clear answers that no longer apply.
CLEAR_HIDDEN = ":clear_hidden"
# With a cell's key after it, this names the hidden input that holds what the page prefilled there.
FILLED = ":filled:"
_ROW_ID = re.compile(r"[a-z0-9]{1,24}")


@dataclass
class Review:
    """An entry as typed, the values read from it, and everything that is wrong with them."""

    sheet: Sheet
    typed: Typed
    # The record's values before this entry.
    stored: Values
    errors: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    notices: list[Finding] = field(default_factory=list)
    unanswered: list[Cell] = field(default_factory=list)
    # Answered, but hidden by other answers. They are left out of `values`, which needs the user's consent.
    stranded: list[Cell] = field(default_factory=list)
    # Filled in by the page, never touched, and hidden. They are left out without asking.
    unused_prefills: list[Cell] = field(default_factory=list)

    @property
    def values(self) -> Values:
        """The values to store, without those of hidden fields."""
        dropped = {cell.key for cell in (*self.stranded, *self.unused_prefills)}
        return {key: value for key, value in self.sheet.values.items() if key not in dropped}

    def as_written(self, cell: Cell) -> str:
        """Return the cell's value as text, or what was typed if that could not be read."""
        return self.sheet.text(cell) or text(self.typed, cell.key)

    def comment_on(self, finding: Finding) -> str:
        return text(self.typed, f"confirm:{finding.name}")

    def is_put_off(self, finding: Finding) -> bool:
        """Whether the user chose "Leave for later" for this finding."""
        return bool(text(self.typed, f"later:{finding.name}"))

    @property
    def kept_findings(self) -> dict[str, dict[str, str]]:
        """The findings as a record stores them."""
        return {
            finding.name: {"message": finding.message, "comment": self.comment_on(finding)}
            for finding in self.findings
        }

    @property
    def alters_stored_answers(self) -> bool:
        """Whether the entry changes what was stored, and so needs a reason.

        Adding rows to a log does not. Nor does adding screening data before the patient is randomized.
        """
        if self._alters_a_comment():
            return True
        values = self.values
        if self.sheet.casebook.subject.enrolled_at is None:
            keys = {key for key in self.stored if not self._was_awaited(key)}
        else:
            keys = values.keys() | self.stored.keys()
        # A log's row has a key of its own. A grid's row is known only from its cells' keys.
        stored_rows = set(self.stored) | {key.rpartition(".")[0] for key in self.stored if "." in key}
        for key in keys:
            row_key = ".".join(key.split(".")[:2])
            is_in_new_row = "." in key and row_key not in stored_rows
            if not is_in_new_row and values.get(key) != self.stored.get(key):
                return True
        return False

    def _alters_a_comment(self) -> bool:
        stored_findings = self.sheet.record.findings if self.sheet.record else {}
        for name, finding in self.kept_findings.items():
            stored_comment = stored_findings.get(name, {}).get("comment")
            if stored_comment and stored_comment != finding["comment"]:
                return True
        return False

    def _was_awaited(self, key: str) -> bool:
        """Whether the stored answer only stood in for one still to come, such as "Pending"."""
        question = self.sheet.form.by_name.get(key)
        return question is not None and str(self.stored[key]) in question.awaits

    def obstacles(self, *, submitting: bool) -> dict[str, str]:
        """Return a message, by key, for each thing that stops this entry from being saved."""
        messages = {}
        if submitting:
            for cell in self.unanswered:
                if self.sheet.form.reasons_for(cell.field):
                    messages[cell.key] = "Answer this, or say why it is missing."
                else:
                    messages[cell.key] = "Answer this."
        for finding in self.findings:
            if len(self.comment_on(finding)) > MAX_COMMENT_LENGTH:
                messages[finding.key] = f"Shorten the comment to {MAX_COMMENT_LENGTH:,} characters or fewer."
            elif submitting and self._awaits_an_answer(finding):
                messages[finding.key] = (
                    f"{finding.message} Correct it, confirm it with a comment, or leave it for later."
                )
        if self.stranded and not text(self.typed, CLEAR_HIDDEN):
            messages[CLEAR_HIDDEN] = "Some answers no longer apply. Confirm that they are to be cleared."
        return messages | self.errors

    def _awaits_an_answer(self, finding: Finding) -> bool:
        is_answered = self.comment_on(finding) or self.is_put_off(finding)
        return finding.severity is Severity.QUERY and not is_answered


def review(casebook: Casebook, visit: str, form: Form, typed: Typed, record: Record | None = None) -> Review:
    """Read every cell of an entry, then run the form's checks on the values."""
    stored = record.values if record else {}
    result = Review(Sheet(casebook, visit, form, {}, record), typed, stored)
    for group in form.groups:
        _read_row_states(result, group)
    unreadable = {}
    # A list, because reading a cell adds to the values that the rows are found from.
    for cell in list(result.sheet.cells()):
        if not cell.field.calculation and (error := _read_cell(result, cell)):
            unreadable[cell.key] = error
    unreadable |= _take_out_after_withdrawal(result)
    _drop_empty_new_rows(result, unreadable)
    _classify_cells(result, unreadable)
    _classify_findings(result)
    return result


def _classify_cells(result: Review, unreadable: dict[str, str]) -> None:
    """Note the cells that are hidden but answered, those that are unreadable, and those still required."""
    sheet = result.sheet
    for cell in sheet.cells():
        is_answered = cell.key in sheet.values
        if not sheet.is_shown(cell):
            if _is_as_filled_in(result.typed, cell):
                result.unused_prefills.append(cell)
            elif is_answered or cell.key in unreadable:
                result.stranded.append(cell)
        elif cell.key in unreadable:
            result.errors[cell.key] = unreadable[cell.key]
        elif not is_answered and sheet.is_required(cell):
            result.unanswered.append(cell)


def _classify_findings(result: Review) -> None:
    for finding in findings_of(result.sheet):
        if finding.severity is Severity.BLOCKING:
            result.errors.setdefault(finding.key, finding.message)
        elif finding.severity is Severity.NOTICE:
            result.notices.append(finding)
        else:
            result.findings.append(finding)


def _is_as_filled_in(typed: Typed, cell: Cell) -> bool:
    filled = text(typed, FILLED + cell.key)
    return bool(filled) and filled == text(typed, cell.key)


def _read_row_states(result: Review, group: Group) -> None:
    """Mark each row of a log as kept or removed.

    A stored row that the entry does not mention counts as removed. Its values stay, to be restored.
    """
    if group.is_grid:
        return
    prefix = f"{group.name}."
    values = result.sheet.values
    row_keys = {
        key for key in (*result.stored, *result.typed) if key.startswith(prefix) and key.count(".") == 1
    }
    for row_key in sorted(row_keys):
        kept = text(result.typed, row_key) not in ("", REMOVED)
        if row_key in result.stored and not kept:
            values.update(
                {key: value for key, value in result.stored.items() if key.startswith(f"{row_key}.")}
            )
            values[row_key] = False
        elif kept and _ROW_ID.fullmatch(row_key.removeprefix(prefix)):
            values[row_key] = True
        elif kept:
            result.errors[group.name] = "A row's ID is up to 24 lower-case letters and digits."
    rows = result.sheet.rows(group)
    if len(rows) > MAX_ROWS:
        result.errors[group.name] = f"There can be at most {MAX_ROWS} rows."
        # The entry is refused anyway, so do not spend time reading the rest.
        for row in rows[MAX_ROWS + 1 :]:
            del values[prefix + row]


def _read_cell(result: Review, cell: Cell) -> str:
    """Put the cell's value on the sheet. Return an error message, or an empty string if there is none."""
    sheet = result.sheet
    try:
        value = read_cell(cell, result.typed, sheet.form, sheet.casebook)
    except ValueError as error:
        return str(error)
    if value is None:
        return ""
    if value != result.stored.get(cell.key) and _is_in_future(sheet, cell, value):
        return "This lies in the future. Check the date and time."
    sheet.values[cell.key] = value
    return ""


def _is_in_future(sheet: Sheet, cell: Cell, value: Any) -> bool:
    when = _earliest_time(sheet, cell, value)
    if when is None or cell.field.future:
        return False
    if isinstance(when, datetime):
        return when > sheet.casebook.now + CLOCK_SLACK
    return when > sheet.casebook.today


def _take_out_after_withdrawal(result: Review) -> dict[str, str]:
    """Remove the new values dated after consent was withdrawn, and return a message for each."""
    sheet = result.sheet
    casebook = sheet.casebook
    # The record that tells of the withdrawal can be corrected, and the study must still be closed.
    others = [fact for fact in casebook.status.facts if fact.origin != origin_of(sheet)]
    withdrawal = first_of(others, Kind.WITHDREW)
    visit = casebook.study.visit(sheet.visit)
    is_end_of_study = visit is not None and visit.closing
    if withdrawal is None or casebook.subject.enrolled_at is None or is_end_of_study:
        return {}
    withdrew_on = withdrawal.on
    # A copy, because a sheet remembers what it has worked out, and values may yet be taken out of this one.
    as_typed = Sheet(casebook, sheet.visit, sheet.form, dict(sheet.values), sheet.record)
    message = f"Consent was withdrawn on {show_date(withdrew_on)}. Nothing later can be recorded."
    refused = {}
    for cell in as_typed.cells():
        value = sheet.values.get(cell.key)
        if value is None or value == result.stored.get(cell.key):
            continue
        when = _earliest_time(sheet, cell, value)
        if when is None or site_date(when, casebook.zone) <= withdrew_on:
            continue
        if not exemptions.outlives_withdrawal(as_typed, cell):
            del sheet.values[cell.key]
            refused[cell.key] = message
    return refused


def _earliest_time(sheet: Sheet, cell: Cell, value: Any) -> date | None:
    """Return the earliest time that a date can mean, or the hour of the value's row in a grid."""
    field = cell.field
    if field.group and cell.row and sheet.form.groups_by_name[field.group].hours:
        return hour_of_row(cell.row)
    return earliest_moment(field, value)


def _drop_empty_new_rows(result: Review, unreadable: dict[str, str]) -> None:
    values = result.sheet.values
    rows_with_answers = {key.rpartition(".")[0] for key in (*values, *unreadable)}
    kept_rows = [key for key, value in values.items() if value is True]
    for row_key in kept_rows:
        if row_key not in rows_with_answers and row_key not in result.stored:
            del values[row_key]
