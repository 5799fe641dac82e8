"""The data classes of a status. Nothing in them depends on the clock, so a stored status stays true.

They are stored as JSON, so the names of their fields must not change.
"""

from dataclasses import dataclass, replace
from datetime import date, datetime
from enum import StrEnum
from typing import Any, Generic, TypeVar

from pydantic import TypeAdapter


class Kind(StrEnum):
    """The kinds of fact that a record can report. Each is a key under `[sources]` in `status.toml`."""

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
    # Ended early, by a death or a withdrawal.
    ENDED = "ended"


@dataclass(frozen=True)
class Origin:
    """The record that something came from."""

    visit: str
    form: str
    instance: int


@dataclass(frozen=True)
class Fact:
    """Something that one record reports about its subject, such as a death, with its date."""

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
    """One part of a status, such as vital status or consent: its state, since when, and from which record."""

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
        """Return the state of treatment at an instant."""
        if self.afterwards and self.ends_at and self.ends_at <= now:
            return self.afterwards
        return self.until_then


@dataclass(frozen=True)
class Closure:
    """A period for which the subject's arm is suspended or, if it is final, dropped. It reveals the arm."""

    since: datetime
    # None until a later order replaces it.
    until: datetime | None
    is_final: bool
    # A subject whose treatment began before this instant finishes it. None if everyone stops.
    spares_begun_before: datetime | None


@dataclass(frozen=True)
class Task:
    """Something that the site must do. It makes a form due, even one that was submitted before."""

    form: str
    since: date
    due_by: date
    text: str


@dataclass(frozen=True)
class RevisedConsent:
    """Whether a subject has signed the form with which their site answered an order to revise it."""

    order_id: int
    # The first day on which the form can be signed.
    starts_on: date
    is_signed: bool
    # False for a subject who has never signed an older form, and so has not consented "again".
    follows_old_form: bool


@dataclass(frozen=True)
class SubjectStatus:
    """All that is concluded about a subject from their records, with the facts that it is based on."""

    facts: tuple[Fact, ...]
    vital: Part[Vital]
    # The last day on which the subject was really known to be alive.
    last_contact: Part[Vital]
    consent: Part[Consent]
    # Both are None before randomization. The location is also None in a study that does not record it.
    location: Part[Location] | None
    follow_up: Part[FollowUp] | None
    treatment: TreatmentCourse = TreatmentCourse(Part(Treatment.NONE))
    tasks: tuple[Task, ...] = ()
    # The screening answers that the banner shows, such as age and sex, as text.
    details: tuple[str, ...] = ()
    # None until the site has answered an order. Pages ask `crfs.status.reconsent.reconsent_of`.
    revised_consent: RevisedConsent | None = None
    # The closures of the subject's arm during their course of treatment. None if there were none.
    closures: tuple[Closure, ...] | None = None

    @property
    def is_active(self) -> bool:
        """Whether the subject is in follow-up: enrolled, and not dead, withdrawn, lost or completed."""
        return self.follow_up is not None and self.follow_up.state is FollowUp.ACTIVE

    @property
    def died_on(self) -> date | None:
        return self.vital.on if self.vital.state is Vital.DEAD else None

    @property
    def withdrew_on(self) -> date | None:
        return self.consent.on if self.consent.state is Consent.WITHDRAWN else None

    @property
    def ended_on(self) -> date | None:
        """The day of the death or the withdrawal, whichever came first."""
        days = [day for day in (self.died_on, self.withdrew_on) if day is not None]
        return min(days, default=None)

    @property
    def left_on(self) -> date | None:
        """The day on which the subject left the hospital alive."""
        if self.location is None or self.location.state is Location.IN_HOSPITAL:
            return None
        return self.location.on

    def facts_of(self, *kinds: Kind) -> list[Fact]:
        return [fact for fact in self.facts if fact.kind in kinds]

    def with_treatment(self, course: TreatmentCourse, task: Task | None, form: str) -> "SubjectStatus":
        """Return a copy with this treatment, and with `task` in place of any earlier task on `form`.

        `form` is the form that records the end of treatment.
        """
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
