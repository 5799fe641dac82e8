"""Decides the state of each form that a subject is expected to have. `slots` reads the stored result."""

from collections.abc import Container
from datetime import date

from crfs.casebooks.casebook import Casebook, Window
from crfs.definitions.schema import Form
from crfs.expressions import truth
from crfs.models import ExpectedForm, Record
from crfs.status.parts import Task
from hobit.trial.study.schema import Visit

State = ExpectedForm.State
# The columns of an ExpectedForm that are decided here.
COLUMNS = ("state", "opens", "target", "closes", "submitted_on", "note")


def expected_forms(casebook: Casebook) -> list[ExpectedForm]:
    """Return an unsaved row for every form of every visit, in order. There are none before randomization."""
    if casebook.subject.enrolled_at is None:
        return []
    casebook.expect(*casebook.catalog.current_keys)
    rows = []
    for visit in casebook.study.visits:
        for name in visit.forms:
            form = casebook.catalog.current(name)
            rows.append(_expected_form(casebook, visit, form, casebook.visits_not_done))
    return rows


def expected_once_entered(casebook: Casebook, visit: Visit, form: Form) -> ExpectedForm:
    """Return the row of a form that has a record. Its state needs no other form and no missed visit."""
    return _expected_form(casebook, visit, form, missed_visits=())


def state_of(records: list[Record]) -> State:
    """Return the state of a form that has these records, which is that of the least complete one."""
    if not all(record.is_submitted for record in records):
        return State.DRAFT
    if any(record.open_findings for record in records):
        return State.OPEN_CHECKS
    return State.SUBMITTED


def _expected_form(
    casebook: Casebook, visit: Visit, form: Form, missed_visits: Container[tuple[str, str]]
) -> ExpectedForm:
    row = ExpectedForm(subject=casebook.subject, visit=visit.name, form=form.name)
    records = casebook.records(visit.name, form.name)
    task = _task_for(casebook, form)
    window = window_to_enter(casebook, visit)

    if records:
        row.state = state_of(records)
        submitted_at = records[0].submitted_at
        if submitted_at:
            row.submitted_on = casebook.subject.site.date_of(submitted_at)
    else:
        is_missed = (visit.name, form.owner) in missed_visits
        row.state = _state_while_blank(casebook, visit, form, window, is_missed)

    if task:
        row.note = task.text
        # A task makes the form due, unless it is on the work list already.
        if row.state not in (State.DRAFT, State.EXPECTED):
            row.state = State.EXPECTED
            row.submitted_on = None
            window = Window(opens=task.since, target=task.since, closes=task.due_by)
    elif visit.closing and not records:
        row.note = _why_close_early(casebook)

    if window:
        row.opens = window.opens
        row.target = window.target
        row.closes = window.closes
    return row


def _task_for(casebook: Casebook, form: Form) -> Task | None:
    for task in casebook.status.tasks:
        if task.form == form.name:
            return task
    return None


def window_to_enter(casebook: Casebook, visit: Visit) -> Window | None:
    """Return the window for a visit's forms. A death or a withdrawal brings the closing visit forward."""
    window = casebook.window(visit)
    ended_on = casebook.status.ended_on
    if window and ended_on and visit.closing and ended_on < window.target:
        time_allowed = window.closes - window.target
        return Window(opens=ended_on, target=ended_on, closes=ended_on + time_allowed)
    return window


def _why_close_early(casebook: Casebook) -> str:
    status = casebook.status
    if status.ended_on is None:
        return ""
    if status.ended_on == status.died_on:
        return "Record the death"
    return "Record the withdrawal of consent"


def _state_while_blank(
    casebook: Casebook, visit: Visit, form: Form, window: Window | None, is_missed: bool
) -> State:
    """Return the state of a form that has no record yet."""
    if form.name == casebook.study.screening.form:
        # An enrolled subject lacks the screening form only after a restore from a backup.
        return State.EXPECTED

    # This stays None if the form has no condition, or the answers do not decide it yet.
    applies = None
    if form.due_if:
        applies = truth(casebook.evaluate(form.due_if, visit.name))
    if applies is False:
        return State.NOT_DUE
    if window and window.target > _last_day(casebook, visit):
        return State.NOT_DUE
    if applies is None and (window is None or form.repeats):
        return State.AS_NEEDED
    if is_missed:
        return State.NOT_DONE
    return State.EXPECTED


def _last_day(casebook: Casebook, visit: Visit) -> date:
    """Return the last day on which the subject could have this visit, or `date.max` if there is no limit."""
    status = casebook.status
    last_day = status.ended_on or date.max
    is_at_bedside = visit.name in casebook.catalog.status_rules.file.bedside_visits
    if is_at_bedside and status.left_on:
        return min(last_day, status.left_on)
    return last_day
