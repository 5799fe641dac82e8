"""Decides where each of a subject's forms stands. `crfs.scheduling.slots` reads the stored result."""

from collections.abc import Container
from datetime import date

from crfs.casebooks.casebook import Casebook, Window
from crfs.definitions.schema import Form
from crfs.expressions import truth
from crfs.models import ExpectedForm, Record
from hobit.trial.study.schema import Visit

State = ExpectedForm.State
COLUMNS = ("state", "opens", "target", "closes", "submitted_on", "note")


def expected_forms(casebook: Casebook) -> list[ExpectedForm]:
    """In the order of the visits. A patient who is not randomized owes none."""
    if casebook.subject.enrolled_at is None:
        return []
    casebook.expect(*casebook.catalog.current_keys)
    return [
        _expected(casebook, visit, casebook.catalog.current(name), casebook.visits_not_done)
        for visit in casebook.study.visits
        for name in visit.forms
    ]


def expected_once_entered(casebook: Casebook, visit: Visit, form: Form) -> ExpectedForm:
    """For a form that has a record, and so depends on no other form."""
    return _expected(casebook, visit, form, ())


def state_of(records: list[Record]) -> State:
    if not all(record.is_submitted for record in records):
        return State.DRAFT
    if any(record.open_findings for record in records):
        return State.OPEN_CHECKS
    return State.SUBMITTED


def _expected(
    casebook: Casebook, visit: Visit, form: Form, missed: Container[tuple[str, str]]
) -> ExpectedForm:
    row = ExpectedForm(subject=casebook.subject, visit=visit.name, form=form.name)
    records = casebook.records(visit.name, form.name)
    task = next((task for task in casebook.status.tasks if task.form == form.name), None)
    window = window_to_enter(casebook, visit)
    if records:
        row.state = state_of(records)
        if submitted_at := records[0].submitted_at:
            row.submitted_on = casebook.subject.site.date_of(submitted_at)
    else:
        is_missed = (visit.name, form.owner) in missed
        row.state = _state_while_blank(casebook, visit, form, window, is_missed)
    # A form that is in draft, or owed anyway, needs no second reason to be on the list.
    if task and row.state not in (State.DRAFT, State.EXPECTED):
        row.state = State.EXPECTED
        row.submitted_on = None
        window = Window(task.since, task.since, task.due_by)
    if task:
        row.note = task.text
    elif visit.closing and not records:
        row.note = _why_close_early(casebook)
    if window:
        row.opens = window.opens
        row.target = window.target
        row.closes = window.closes
    return row


def window_to_enter(casebook: Casebook, visit: Visit) -> Window | None:
    """The closing visit comes forward to the day of a death or a withdrawal."""
    window = casebook.window(visit)
    ended_on = casebook.status.ended_on
    if window and ended_on and visit.closing and ended_on < window.target:
        return Window(ended_on, ended_on, ended_on + (window.closes - window.target))
    return window


def _why_close_early(casebook: Casebook) -> str:
    status = casebook.status
    if status.ended_on is None:
        return ""
    return "Record the death" if status.ended_on == status.died_on else "Record the withdrawal of consent"


def _state_while_blank(
    casebook: Casebook, visit: Visit, form: Form, window: Window | None, is_missed: bool
) -> State:
    if form.name == casebook.study.screening.form:
        # Only a restore can leave a subject without it.
        return State.EXPECTED
    applies = truth(casebook.evaluate(form.due_if, visit.name)) if form.due_if else None
    if applies is False or (window and window.target > _last_day(casebook, visit)):
        return State.NOT_DUE
    if not applies and (window is None or form.repeats):
        return State.AS_NEEDED
    return State.NOT_DONE if is_missed else State.EXPECTED


def _last_day(casebook: Casebook, visit: Visit) -> date:
    """After this day the subject is no longer there for such a visit."""
    status = casebook.status
    days = [status.ended_on]
    if visit.name in casebook.catalog.status_rules.file.bedside_visits:
        days.append(status.left_on)
    return min(filter(None, days), default=date.max)
