"""The lists behind every count, on dashboards and in PDFs alike. A row's `site` is the site's number.

Stored data cuts are read through these classes, so a field may be added, with a default, but never dropped.
"""

from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum

FATAL_GRADE = 5


class Screening(StrEnum):
    ENROLLED = "Enrolled"
    FAILED = "Screen failure"
    UNDECIDED = "Undecided"


class Progress(StrEnum):
    COMPLETED = "Completed"
    FOLLOWED = "In follow-up"
    OVERDUE = "Outcome overdue"
    DIED = "Died"
    WITHDREW = "Withdrew"
    LOST = "Lost"


class Entry(StrEnum):
    ON_TIME = "Submitted on time"
    LATE = "Submitted late"
    DUE = "Due"
    OVERDUE = "Overdue"
    DRAFT = "Draft"
    NOT_DONE = "Not done"


WHAT_IS_DUE = "Due: not begun yet, and the window is still open."


class Request(StrEnum):
    CLOSED = "Closed"
    ANSWERED = "Answered"
    WAITING = "Awaiting an answer"
    OVERDUE = "Answer overdue"


class Review(StrEnum):
    CLOSED = "Closed"
    RULED = "Ruled on"
    UNDER_REVIEW = "Under review"


@dataclass(frozen=True, slots=True)
class Row:
    subject: str
    site: int


@dataclass(frozen=True, slots=True)
class PatientRow(Row):
    state: Screening
    screened_on: date
    enrolled_at: datetime | None
    reasons: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class ProgressRow(Row):
    state: Progress
    randomized_on: date
    # Days from randomization to the death, or else to the last on which the subject counts as alive.
    last_day: int
    died: bool


@dataclass(frozen=True, slots=True)
class FormRow(Row):
    state: Entry
    visit: str
    form: str
    reveals_arm: bool
    closes: date | None
    submitted_on: date | None
    # Whether its window had closed by the time of the list.
    is_past_due: bool = False

    @property
    def can_be_judged(self) -> bool:
        """One that is not in yet, but whose window is still open, cannot."""
        if self.state is Entry.DRAFT:
            return self.is_past_due
        return self.state is not Entry.DUE


@dataclass(frozen=True, slots=True)
class RequestRow(Row):
    state: Request
    code: str
    form: str
    reveals_arm: bool
    issued_on: date
    # To the first answer; or so far, if there is none.
    days: float
    was_answered: bool


@dataclass(frozen=True, slots=True)
class EventRow(Row):
    """Only coded words: what a site typed can name the treatment."""

    state: Review
    code: str
    day: int | None
    term: str
    organ_class: str
    grade: int | None
    outcome: str
    special_interest: tuple[str, ...]
    # The standing ruling's, or else the site's. None is not assessed.
    is_serious: bool
    is_related: bool | None
    is_unexpected: bool | None
    is_ruled: bool
    reported_in_time: bool | None
    # By the site's reason for calling it serious: a first report need not have a grade.
    led_to_death: bool = False

    @property
    def is_fatal(self) -> bool:
        return self.led_to_death or self.grade == FATAL_GRADE


@dataclass(frozen=True, slots=True)
class DeviationRow(Row):
    """One that reveals the arm has no label."""

    label: str
    grade: str
    reveals_arm: bool
    is_ineligible: bool
    occurred_on: date
