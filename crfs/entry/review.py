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
from crfs.entry.reading import read_cell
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
CLEAR_HIDDEN = ":clear_hidden"
# Before a key: the input that carries what the page filled that cell in with.
FILLED = ":filled:"
_ROW_ID = re.compile(r"[a-z0-9]{1,24}")


@dataclass
class Review:
    sheet: Sheet
    typed: Typed
    stored: Values
    errors: dict[str, str] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    notices: list[Finding] = field(default_factory=list)
    unanswered: list[Cell] = field(default_factory=list)
    # Answered, but hidden by other answers. They are left out of `values`, which needs the user's consent.
    stranded: list[Cell] = field(default_factory=list)
    # Filled in by the page, never touched, and hidden. They are left out without asking.
    unused: list[Cell] = field(default_factory=list)

    @property
    def values(self) -> Values:
        dropped = {cell.key for cell in (*self.stranded, *self.unused)}
        return {key: value for key, value in self.sheet.values.items() if key not in dropped}

    def as_written(self, cell: Cell) -> str:
        """Also what could not be read."""
        return self.sheet.text(cell) or text(self.typed, cell.key)

    def comment_on(self, finding: Finding) -> str:
        return text(self.typed, f"confirm:{finding.name}")

    def is_put_off(self, finding: Finding) -> bool:
        return bool(text(self.typed, f"later:{finding.name}"))

    @property
    def kept_findings(self) -> dict[str, dict[str, str]]:
        return {
            each.name: {"message": each.message, "comment": self.comment_on(each)} for each in self.findings
        }

    @property
    def alters_stored_answers(self) -> bool:
        """False if it only adds rows, as to a running log, or facts about a patient not yet randomized."""
        values, earlier = self.values, self.sheet.record.findings if self.sheet.record else {}
        for name, finding in self.kept_findings.items():
            if earlier.get(name, {}).get("comment") not in (None, "", finding["comment"]):
                return True
        old_rows = {key.rpartition(".")[0] for key in self.stored if "." in key} | set(self.stored)
        is_screening = self.sheet.casebook.subject.enrolled_at is None
        for key in self.stored.keys() if is_screening else values.keys() | self.stored.keys():
            if is_screening and self._was_awaited(key):
                continue
            row = ".".join(key.split(".")[:2])
            if values.get(key) != self.stored.get(key) and ("." not in key or row in old_rows):
                return True
        return False

    def _was_awaited(self, key: str) -> bool:
        """Such an answer only stood in for one that was still to come, so replacing it corrects nothing."""
        question = self.sheet.form.by_name.get(key)
        return question is not None and str(self.stored[key]) in question.awaits

    def obstacles(self, *, submitting: bool) -> dict[str, str]:
        """Messages by key."""
        found = {}
        if submitting:
            for cell in self.unanswered:
                can_be_missing = self.sheet.form.reasons_for(cell.field)
                found[cell.key] = (
                    "Answer this, or say why it is missing." if can_be_missing else "Answer this."
                )
        for finding in self.findings:
            if len(self.comment_on(finding)) > MAX_COMMENT_LENGTH:
                found[finding.key] = f"Shorten the comment to {MAX_COMMENT_LENGTH:,} characters or fewer."
            elif submitting and self._awaits_an_answer(finding):
                found[finding.key] = (
                    f"{finding.message} Correct it, confirm it with a comment, or leave it for later."
                )
        if self.stranded and not text(self.typed, CLEAR_HIDDEN):
            found[CLEAR_HIDDEN] = "Some answers no longer apply. Confirm that they are to be cleared."
        return found | self.errors

    def _awaits_an_answer(self, finding: Finding) -> bool:
        is_answered = self.comment_on(finding) or self.is_put_off(finding)
        return finding.severity is Severity.QUERY and not is_answered


def review(casebook: Casebook, visit: str, form: Form, typed: Typed, record: Record | None = None) -> Review:
    stored = record.values if record else {}
    result = Review(Sheet(casebook, visit, form, {}, record), typed, stored)
    for group in form.groups:
        _read_rows(result, group)
    unreadable = {}
    for cell in list(result.sheet.cells()):
        if not cell.field.calculation and (error := _read_cell(result, cell)):
            unreadable[cell.key] = error
    unreadable |= _take_out_after_withdrawal(result)
    _drop_empty_new_rows(result, unreadable)

    sheet = result.sheet
    for cell in sheet.cells():
        answered = cell.key in sheet.values
        if not sheet.is_shown(cell):
            if _is_as_filled_in(typed, cell):
                result.unused.append(cell)
            elif answered or cell.key in unreadable:
                result.stranded.append(cell)
        elif cell.key in unreadable:
            result.errors[cell.key] = unreadable[cell.key]
        elif not answered and sheet.is_required(cell):
            result.unanswered.append(cell)
    for finding in findings_of(sheet):
        if finding.severity is Severity.BLOCKING:
            result.errors.setdefault(finding.key, finding.message)
        elif finding.severity is Severity.NOTICE:
            result.notices.append(finding)
        else:
            result.findings.append(finding)
    return result


def _is_as_filled_in(typed: Typed, cell: Cell) -> bool:
    filled = text(typed, FILLED + cell.key)
    return bool(filled) and filled == text(typed, cell.key)


def _read_rows(result: Review, group: Group) -> None:
    """A stored row that the entry does not mention counts as removed. Its values stay, to be restored."""
    if group.is_grid:
        return
    prefix, values = f"{group.name}.", result.sheet.values
    marks = {key for key in (*result.stored, *result.typed) if key.startswith(prefix) and key.count(".") == 1}
    for mark in sorted(marks):
        kept = text(result.typed, mark) not in ("", REMOVED)
        if mark in result.stored and not kept:
            values.update({key: value for key, value in result.stored.items() if key.startswith(f"{mark}.")})
            values[mark] = False
        elif kept and _ROW_ID.fullmatch(mark.removeprefix(prefix)):
            values[mark] = True
        elif kept:
            result.errors[group.name] = "A row's ID is up to 24 lower-case letters and digits."
    rows = result.sheet.rows(group)
    if len(rows) > MAX_ROWS:
        result.errors[group.name] = f"There can be at most {MAX_ROWS} rows."
        for row in rows[MAX_ROWS + 1 :]:
            del values[prefix + row]


def _read_cell(result: Review, cell: Cell) -> str:
    sheet = result.sheet
    try:
        value = read_cell(cell, result.typed, sheet.form, sheet.casebook)
    except ValueError as error:
        return str(error)
    if value is None:
        return ""
    if value != result.stored.get(cell.key) and _is_ahead(sheet, cell, value):
        return "This lies in the future. Check the date and time."
    sheet.values[cell.key] = value
    return ""


def _is_ahead(sheet: Sheet, cell: Cell, value: Any) -> bool:
    when = _moment(sheet, cell, value)
    if when is None or cell.field.future:
        return False
    if isinstance(when, datetime):
        return when > sheet.casebook.now + CLOCK_SLACK
    return when > sheet.casebook.today


def _take_out_after_withdrawal(result: Review) -> dict[str, str]:
    """Removes the new values that are dated after consent was withdrawn, and gives a message for each."""
    sheet = result.sheet
    casebook = sheet.casebook
    # The record that tells of the withdrawal can be corrected, and the study must still be closed.
    others = [fact for fact in casebook.status.facts if fact.origin != origin_of(sheet)]
    withdrawal = first_of(others, Kind.WITHDREW)
    visit = casebook.study.visit(sheet.visit)
    if withdrawal is None or casebook.subject.enrolled_at is None or (visit and visit.closing):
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
        when = _moment(sheet, cell, value)
        if when is None or site_date(when, casebook.zone) <= withdrew_on:
            continue
        if not exemptions.outlives_withdrawal(as_typed, cell):
            del sheet.values[cell.key]
            refused[cell.key] = message
    return refused


def _moment(sheet: Sheet, cell: Cell, value: Any) -> date | None:
    """The earliest time that the value can speak of, if it speaks of one."""
    field = cell.field
    if field.group and cell.row and sheet.form.groups_by_name[field.group].hours:
        return hour_of_row(cell.row)
    return earliest_moment(field, value)


def _drop_empty_new_rows(result: Review, unreadable: dict[str, str]) -> None:
    values = result.sheet.values
    used = {key.rpartition(".")[0] for key in (*values, *unreadable)}
    for mark in [key for key, value in values.items() if value is True]:
        if mark not in used and mark not in result.stored:
            del values[mark]
