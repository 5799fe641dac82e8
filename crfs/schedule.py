"""Which forms a subject owes, and when."""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from datetime import date
from enum import Enum

from django.urls import reverse

from crfs.casebook import Casebook, Window
from crfs.definitions.schema import Form
from crfs.expressions import truth
from crfs.models import Record
from hobit.trial.models import Subject
from hobit.trial.study.schema import Visit


class Status(Enum):
    """In order of urgency. Each has a label and the tone of its badge."""

    OVERDUE = "Overdue", "bad"
    DUE = "Due", "due"
    DRAFT = "Draft", "draft"
    OPEN_CHECKS = "Open checks", "warn"
    AS_NEEDED = "As needed", "quiet"
    UPCOMING = "Upcoming", "quiet"
    SUBMITTED = "Submitted", "good"
    NOT_DUE = "Not due", "off"

    def __init__(self, label: str, tone: str) -> None:
        self.label, self.tone = label, tone


_RANKS = {status: rank for rank, status in enumerate(Status)}
NEEDS_WORK = (Status.OVERDUE, Status.DUE, Status.DRAFT, Status.OPEN_CHECKS)


@dataclass(frozen=True, slots=True)
class Slot:
    """One form at one visit."""

    subject: Subject
    visit: Visit
    form: Form
    window: Window | None
    records: list[Record]
    status: Status

    @property
    def address(self) -> str:
        return reverse("form", args=[self.subject.study_id, self.visit.name, self.form.name])

    @property
    def urgency(self) -> tuple[int, date]:
        return _RANKS[self.status], self.window.closes if self.window else date.max


def slots_of(
    casebook: Casebook, forms: Container[str] | None = None, skipped: Container[tuple[str, str]] = ()
) -> Iterator[Slot]:
    """`skipped` holds pairs of a visit and a form."""
    ended_on = min(filter(None, (casebook.died_on, casebook.withdrew_on)), default=None)
    for visit in casebook.study.visits:
        names = [
            name
            for name in visit.forms
            if (forms is None or name in forms) and (visit.name, name) not in skipped
        ]
        window = casebook.window(visit) if names else None
        if window and ended_on and visit.closing and ended_on < window.target:
            window = Window(ended_on, ended_on, ended_on + (window.closes - window.target))
        for name in names:
            form, records = casebook.catalogue.current(name), casebook.records(visit.name, name)
            applies = (
                truth(casebook.evaluate(form.due_if, visit.name)) if form.due_if and not records else None
            )
            if records:
                status = status_of(records)
            elif applies is False or (window and ended_on and window.target > ended_on):
                status = Status.NOT_DUE
            elif window is None or form.repeats:
                status = Status.DUE if applies else Status.AS_NEEDED
            else:
                status = _status_by_date(window, casebook.today)
            yield Slot(casebook.subject, visit, form, window, records, status)


def status_of(records: list[Record]) -> Status:
    if not all(record.is_submitted for record in records):
        return Status.DRAFT
    return Status.OPEN_CHECKS if any(record.open_findings for record in records) else Status.SUBMITTED


def _status_by_date(window: Window, today: date) -> Status:
    if today < window.opens:
        return Status.UPCOMING
    return Status.DUE if today <= window.closes else Status.OVERDUE
