"""What a status holds. None of it depends on the clock, so a stored status stays true as time passes."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from enum import StrEnum
from typing import Any, Generic, TypeVar

from pydantic import TypeAdapter


class Kind(StrEnum):
    """What a record can tell of a subject. Each is a key of `status.toml`."""

    DIED = "died"
    CONTACT = "contact"
    UNREACHED = "unreached"
    CONSENTED = "consented"
    EXCEPTION = "exception"
    CONSENT_SOUGHT = "consent_sought"
    WOKE = "woke"
    LACKS_CAPACITY = "lacks_capacity"
    CONSENTED_IN_PERSON = "consented_in_person"
    WITHDREW = "withdrew"
    HELD = "held"
    STOPPED = "stopped"
    TRANSFERRED = "transferred"
    DISCHARGED = "discharged"
    COMPLETED = "completed"
    LOST = "lost"


class Vital(StrEnum):
    ALIVE = "alive"
    DEAD = "dead"
    UNKNOWN = "unknown"


class Consent(StrEnum):
    GIVEN = "given"
    PENDING = "pending"
    WITHDRAWN = "withdrawn"


class Treatment(StrEnum):
    NONE = "none"
    PLANNED = "planned"
    ACTIVE = "active"
    HELD = "held"
    ENDED = "ended"


class Location(StrEnum):
    IN_HOSPITAL = "in_hospital"
    TRANSFERRED = "transferred"
    DISCHARGED = "discharged"


class FollowUp(StrEnum):
    ACTIVE = "active"
    COMPLETED = "completed"
    LOST = "lost"
    # By a death or a withdrawal.
    ENDED = "ended"


@dataclass(frozen=True)
class Origin:
    """The record that something came from."""

    visit: str
    form: str
    instance: int


@dataclass(frozen=True)
class Fact:
    kind: Kind
    on: date
    # False if the record gives no date for it, so that `on` is an estimate.
    is_exact: bool
    origin: Origin
    # The field to show a conflict beside.
    field: str
    # When the record was last saved. Whatever its date, the fact was true by then.
    recorded_at: datetime
    why: str = ""


State = TypeVar("State", bound=StrEnum)


@dataclass(frozen=True)
class Part(Generic[State]):
    state: State
    on: date | None = None
    is_exact: bool = True
    # None if no record says so: it follows from randomization, or from time passing.
    origin: Origin | None = None
    why: str = ""


@dataclass(frozen=True)
class TreatmentCourse:
    """Treatment is `until_then` before the instant `ends_at`, and `afterwards` from then on."""

    until_then: Part[Treatment]
    ends_at: datetime | None = None
    afterwards: Part[Treatment] | None = None

    def at(self, now: datetime) -> Part[Treatment]:
        if self.afterwards and self.ends_at and self.ends_at <= now:
            return self.afterwards
        return self.until_then


@dataclass(frozen=True)
class Task:
    """Makes a form due, even one that was submitted before."""

    form: str
    since: date
    due_by: date
    text: str


@dataclass(frozen=True)
class SubjectStatus:
    facts: tuple[Fact, ...]
    vital: Part[Vital]
    # The last day on which the subject was really known to be alive.
    last_contact: Part[Vital]
    consent: Part[Consent]
    # None before randomization, and the location also in a study that records none.
    location: Part[Location] | None
    follow_up: Part[FollowUp] | None
    treatment: TreatmentCourse = TreatmentCourse(Part(Treatment.NONE))
    tasks: tuple[Task, ...] = ()
    # The screening answers that the banner shows, such as age and sex, as text.
    details: tuple[str, ...] = ()

    @property
    def died_on(self) -> date | None:
        return self.vital.on if self.vital.state is Vital.DEAD else None

    @property
    def withdrew_on(self) -> date | None:
        return self.consent.on if self.consent.state is Consent.WITHDRAWN else None

    @property
    def ended_on(self) -> date | None:
        """The day of the death or the withdrawal, whichever came first."""
        return min(filter(None, [self.died_on, self.withdrew_on]), default=None)

    @property
    def left_on(self) -> date | None:
        """The day on which the subject left the hospital alive."""
        if self.location is None or self.location.state is Location.IN_HOSPITAL:
            return None
        return self.location.on

    def facts_of(self, *kinds: Kind) -> list[Fact]:
        return [fact for fact in self.facts if fact.kind in kinds]

    def with_treatment(self, course: TreatmentCourse, task: Task | None, form: str) -> "SubjectStatus":
        """`task` replaces any earlier one on `form`, the form that records the end of treatment."""
        tasks = [other for other in self.tasks if other.form != form]
        if task:
            tasks.append(task)
        return replace(self, treatment=course, tasks=tuple(tasks))

    def as_json(self) -> dict[str, Any]:
        content: dict[str, Any] = _ADAPTER.dump_python(self, mode="json")
        return content

    @staticmethod
    def from_json(content: dict[str, Any]) -> "SubjectStatus":
        return _ADAPTER.validate_python(content)


_ADAPTER = TypeAdapter(SubjectStatus)
