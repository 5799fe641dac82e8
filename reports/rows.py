"""The rows behind every count, on the dashboard and in the PDFs alike.

Stored data cuts are read through these classes, so a field may be added, with a default, but never dropped.
The states' values are stored too, and their names are in the dashboard's addresses.
"""

from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum

SEVERE_GRADE = 3
FATAL_GRADE = 5


class ScreeningState(StrEnum):
    ENROLLED = "Enrolled"
    FAILED = "Screen failure"
    UNDECIDED = "Undecided"


class Progress(StrEnum):
    """How far an enrolled subject is through follow-up."""

    COMPLETED = "Completed"
    FOLLOWED = "In follow-up"
    OVERDUE = "Outcome overdue"
    DIED = "Died"
    WITHDREW = "Withdrew"
    LOST = "Lost"


class FormState(StrEnum):
    ON_TIME = "Submitted on time"
    LATE = "Submitted late"
    DUE = "Due"
    OVERDUE = "Overdue"
    DRAFT = "Draft"
    NOT_DONE = "Not done"


WHAT_IS_DUE = "Due: not begun yet, and the window is still open."


class DcrState(StrEnum):
    CLOSED = "Closed"
    ANSWERED = "Answered"
    WAITING = "Awaiting an answer"
    OVERDUE = "Answer overdue"


class ReviewState(StrEnum):
    CLOSED = "Closed"
    RULED = "Ruled on"
    UNDER_REVIEW = "Under review"
    # A death for which the site has reported no fatal event.
    NOT_REPORTED = "Death not reported"


class ThresholdState(StrEnum):
    """What a site has done about a subject's readings that met a threshold."""

    REPORTED = "Reported"
    EXPLAINED = "Explained"
    OPEN = "Open"


@dataclass(frozen=True, slots=True)
class Row:
    """Anything that belongs to one subject, given by study ID and site number."""

    subject: str
    site: int


@dataclass(frozen=True, slots=True)
class PatientRow(Row):
    """A screened patient, with the reasons if they are a screen failure."""

    state: ScreeningState
    screened_on: date
    enrolled_at: datetime | None
    reasons: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class ProgressRow(Row):
    """An enrolled subject's follow-up and survival."""

    state: Progress
    randomized_on: date
    # Days from randomization to the death, or else to the last real contact.
    last_day: int
    died: bool


@dataclass(frozen=True, slots=True)
class FormRow(Row):
    """A form that is expected of a subject at a visit."""

    state: FormState
    visit: str
    form: str
    reveals_arm: bool
    closes: date | None
    submitted_on: date | None
    # Whether its window had closed by the time of the list.
    is_past_due: bool = False

    @property
    def can_be_judged(self) -> bool:
        """Whether it counts toward timeliness. An unsubmitted form whose window is still open does not."""
        if self.state is FormState.DRAFT:
            return self.is_past_due
        return self.state is not FormState.DUE


@dataclass(frozen=True, slots=True)
class DcrRow(Row):
    """A data clarification request that was issued."""

    state: DcrState
    code: str
    form: str
    reveals_arm: bool
    issued_on: date
    # Days from issue to the first answer, or until now if there is no answer.
    days: float
    was_answered: bool


@dataclass(frozen=True, slots=True)
class EventRow(Row):
    """An adverse event. It holds only coded terms, because what a site typed can name the treatment."""

    state: ReviewState
    code: str
    day: int | None
    term: str
    organ_class: str
    grade: int | None
    outcome: str
    special_interest: tuple[str, ...]
    # These three are from the adjudication in force, or else from the site. None means not assessed.
    is_serious: bool
    is_related: bool | None
    is_unexpected: bool | None
    # Whether the event has been adjudicated, and not reopened since.
    is_ruled: bool
    reported_in_time: bool | None
    # Taken from the site's reason for calling it serious, because a first report need not have a grade.
    led_to_death: bool = False
    # Whether it is back under review after an adjudication. Then a yes from either side counts.
    is_reopened: bool = False
    # The site that met or missed the deadline, where that is known. `site` is where the subject is now.
    reporting_site: int | None = None

    @property
    def is_fatal(self) -> bool:
        return self.led_to_death or self.grade == FATAL_GRADE

    @property
    def counted_grade(self) -> int | None:
        """The grade under which it is counted. A fatal event has grade 5, whatever was entered."""
        return FATAL_GRADE if self.is_fatal else self.grade

    @property
    def is_severe(self) -> bool:
        return (self.counted_grade or 0) >= SEVERE_GRADE

    @property
    def is_reported(self) -> bool:
        """False for the row that stands for a death with no fatal event."""
        return self.state is not ReviewState.NOT_REPORTED


@dataclass(frozen=True, slots=True)
class PossibleEventRow(Row):
    """A sign of a serious event that the site has not reported yet."""

    # A draft marked as serious. Otherwise it was told of at a follow-up contact.
    is_draft: bool


@dataclass(frozen=True, slots=True)
class ReadingsRow(Row):
    """A subject with a reading that could have met an event's threshold, on a form that every arm has."""

    event: str


@dataclass(frozen=True, slots=True)
class ThresholdRow(Row):
    """A subject whose readings met the threshold of an event of special interest."""

    event: str
    # By the forms that every arm has. None if the threshold was met only on another form.
    state: ThresholdState | None
    # By all forms, so it depends on the arm. None in a pooled cut.
    state_on_any_form: ThresholdState | None


@dataclass(frozen=True, slots=True)
class DeviationRow(Row):
    """A deviation, under the site where it happened. Its label is empty if it would reveal the arm."""

    label: str
    grade: str
    reveals_arm: bool
    is_ineligible: bool
    occurred_on: date
