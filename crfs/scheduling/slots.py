"""Which forms a subject owes today: the stored state of each expected form, read against the calendar."""

from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from enum import Enum

from django.urls import reverse

from crfs.casebooks.casebook import Casebook, Window
from crfs.definitions.schema import Form
from crfs.models import ExpectedForm, Record
from crfs.scheduling.expected import expected_forms, state_of
from hobit.trial.models import Subject
from hobit.trial.study.schema import Visit


class Status(Enum):
    """A form's status today, most urgent first. Each has a label and the CSS class of its badge."""

    OVERDUE = "Overdue", "bad"
    DUE = "Due", "due"
    DRAFT = "Draft", "draft"
    OPEN_CHECKS = "Open checks", "warn"
    AS_NEEDED = "As needed", "quiet"
    UPCOMING = "Upcoming", "quiet"
    SUBMITTED = "Submitted", "good"
    NOT_DONE = "Not done", "off"
    NOT_DUE = "Not due", "off"

    def __init__(self, label: str, tone: str) -> None:
        self.label = label
        self.tone = tone


_RANKS = {status: rank for rank, status in enumerate(Status)}
NEEDS_WORK = (Status.OVERDUE, Status.DUE, Status.DRAFT, Status.OPEN_CHECKS)


@dataclass(frozen=True, slots=True)
class Slot:
    """One form at one visit of a subject, with its status today, whether or not it has a record."""

    subject: Subject
    visit: Visit
    form: Form
    window: Window | None
    status: Status
    submitted_on: date | None
    note: str
    # Only `slots_of` fills this in. Lists of many subjects leave it empty, so that they fetch no records.
    records: Sequence[Record] = ()

    @property
    def address(self) -> str:
        """The URL path of the form's page."""
        return reverse("form", args=[self.subject.study_id, self.visit.name, self.form.name])

    @property
    def urgency(self) -> tuple[int, date]:
        """A sort key: the most urgent status first, and then the window that closes first."""
        closes = self.window.closes if self.window else date.max
        return _RANKS[self.status], closes


def slots_of(casebook: Casebook, forms: Container[str] | None = None) -> Iterator[Slot]:
    """Yield a subject's slots in the order of the visits, optionally only for the named forms."""
    if casebook.stored_status:
        rows = list(ExpectedForm.objects.filter(subject=casebook.subject))
    else:
        rows = expected_forms(casebook)
    rows_by_visit_and_form = {(row.visit, row.form): row for row in rows}
    for visit in casebook.study.visits:
        for name in visit.forms:
            row = rows_by_visit_and_form.get((visit.name, name))
            if row and (forms is None or name in forms):
                window = window_from(row.opens, row.target, row.closes)
                yield Slot(
                    subject=casebook.subject,
                    visit=visit,
                    form=casebook.catalog.current(name),
                    window=window,
                    status=status_on(casebook.today, row.state, window),
                    submitted_on=row.submitted_on,
                    note=row.note,
                    records=casebook.records(visit.name, name),
                )


def window_from(opens: date | None, target: date | None, closes: date | None) -> Window | None:
    """Build a window from the columns of an ExpectedForm, or return None if they are null."""
    if opens and target and closes:
        return Window(opens, target, closes)
    return None


def status_on(today: date, state: str, window: Window | None) -> Status:
    """Return a form's status on a day. This is the only place where a form becomes due or overdue."""
    if state != ExpectedForm.State.EXPECTED:
        # Every other state has a status of the same name.
        return Status[state.upper()]
    if window is None:
        return Status.DUE
    if today < window.opens:
        return Status.UPCOMING
    if today <= window.closes:
        return Status.DUE
    return Status.OVERDUE


def status_of(records: list[Record]) -> Status:
    """Return the status of a form that has these records."""
    return Status[state_of(records).upper()]
