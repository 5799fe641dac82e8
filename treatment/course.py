"""One subject's course of treatment, as read from their forms: windows, sessions, holds and the end."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.status.facts import origin_of
from crfs.status.parts import Closure, Fact, Kind, Origin, SubjectStatus
from hobit.clinical.burden import Reading
from hobit.trial.study.schema import Arm, Hold, Treatment
from randomization.models import Assignment
from treatment.fields import ENDING, LUNGS, SESSION
from treatment.holds import ActiveHold, held_at
from treatment.observations import as_instant, number_from, observations_on
from treatment.schedule import SessionWindow, plan_sessions

END_OF_TIME = datetime.max.replace(tzinfo=UTC)
# The facts that end treatment. If two come at the same instant, the one listed first is given as the reason.
ENDS_TREATMENT = {
    Kind.DIED: "the subject died",
    Kind.WITHDREW: "consent was withdrawn",
    Kind.STOPPED: "it was stopped",
    Kind.TRANSFERRED: "the subject was transferred to another hospital",
    Kind.DISCHARGED: "the subject was discharged",
}


@dataclass(frozen=True)
class Session:
    """A record of the session form."""

    sheet: Sheet
    number: int | None
    is_skipped: bool
    began: datetime | None
    ended: datetime | None

    @classmethod
    def of(cls, sheet: Sheet) -> "Session":
        number = number_from(sheet.value("session_number"))
        return cls(
            sheet=sheet,
            number=None if number is None else int(number),
            is_skipped=sheet.value("session_given") == "0",
            began=as_instant(sheet.value("session_started_at")),
            ended=as_instant(sheet.value("session_ended_at")),
        )

    @property
    def otu(self) -> float | None:
        """The session's oxygen toxicity units, or None if the record lacks the numbers for them."""
        return number_from(self.sheet.value("session_otu"))


@dataclass(frozen=True)
class Ending:
    """An end of treatment: when, why, and the record that reports it, if any."""

    # No session may begin from this instant on.
    at: datetime
    why: str
    # The day that it happened. Without a time of day, `at` is as late as the records allow.
    on: date
    is_exact: bool = True
    origin: Origin | None = None
    # Whether an order about the arm brought it about.
    is_by_order: bool = False


class Course:
    """The sessions, holds and end of one randomized subject's treatment. Drafts count too."""

    def __init__(
        self,
        casebook: Casebook,
        rule: Treatment,
        typed: Sheet | None = None,
        status: SubjectStatus | None = None,
    ) -> None:
        """`rule` is the study's `[treatment]` section.

        `typed` replaces its stored record, so that an entry can be checked before it is saved. `status`
        replaces the casebook's status while that is still being decided.
        """
        self.casebook = casebook
        self.rule = rule
        self._typed = typed
        self._status = status
        self._sheets: dict[str, list[Sheet]] = {}

    @property
    def assignment(self) -> Assignment:
        return self.casebook.subject.assignment

    @cached_property
    def arm(self) -> Arm:
        return self.casebook.study.arm(self.assignment.arm)

    def sheets(self, form: str) -> list[Sheet]:
        """Return the sheets of a form at every visit, including the one that is being typed."""
        if form not in self._sheets:
            self._sheets[form] = self._find_sheets(form)
        return self._sheets[form]

    def _find_sheets(self, form: str) -> list[Sheet]:
        self.casebook.expect(form)
        stored = []
        for visit in self.casebook.catalog.visits_of(form):
            stored += self.casebook.sheets(visit, form)
        typed = self._typed
        if typed is None or typed.form.name != form:
            return stored
        others = [sheet for sheet in stored if sheet.record != typed.record]
        return [*others, typed]

    @cached_property
    def sessions(self) -> list[Session]:
        return [Session.of(sheet) for sheet in self.sheets(SESSION)]

    @cached_property
    def given(self) -> list[tuple[datetime, Session]]:
        """The sessions that have a start time, as pairs of that time and the session, earliest first."""
        started = [(session.began, session) for session in self.sessions if session.began]
        return sorted(started, key=lambda pair: pair[0])

    @cached_property
    def spans(self) -> list[tuple[datetime, datetime]]:
        """The start and end of each session that has begun. A missing end is estimated."""
        spans = []
        for began, session in self.given:
            if began <= self.casebook.now:
                ended = session.ended or self._likely_end(began)
                spans.append((began, ended))
        return spans

    def _likely_end(self, began: datetime) -> datetime:
        usual_minutes = self.arm.dive_minutes + self.arm.ramp_minutes + self.arm.nbh_minutes
        return min(began + timedelta(minutes=usual_minutes), self.casebook.now)

    @cached_property
    def windows(self) -> dict[int, SessionWindow]:
        """The window in which each session should start, by its number, as far as that is known yet."""
        starts: dict[int, datetime] = {}
        for began, session in self.given:
            if session.number:
                # If a number was recorded twice, the earlier start counts.
                starts.setdefault(session.number, began)
        windows = plan_sessions(self.rule, starts, self.casebook.zone)

        # The first session may start at any time from randomization to the treatment deadline.
        deadline = self.assignment.treatment_deadline
        if deadline:
            # Start times are typed to the minute.
            randomized_at = self.assignment.randomized_at.replace(second=0, microsecond=0)
            opens = min(randomized_at, deadline)
            windows[self._first_number_not_skipped()] = SessionWindow(opens, planned=opens, closes=deadline)
        return windows

    def _first_number_not_skipped(self) -> int:
        skipped = {session.number for session in self.sessions if session.is_skipped}
        number = 1
        while number in skipped:
            number += 1
        return number

    def holds_at(self, instant: datetime) -> list[ActiveHold]:
        """Return the holds that the readings up to this instant put in force."""
        active_holds = []
        for hold, readings in self._readings_by_hold:
            if active_hold := held_at(hold, readings, instant):
                active_holds.append(active_hold)
        return active_holds

    @cached_property
    def _readings_by_hold(self) -> list[tuple[Hold, list[Reading]]]:
        """Each of the study's holds, with the readings that can start or lift it."""
        self.casebook.expect(SESSION, LUNGS, ENDING)
        sheets = self._sheets_with_lung_readings()
        readings_by_hold = []
        for hold in self.rule.holds:
            readings = []
            for sheet in sheets:
                readings += self._readings_on(sheet, hold)
            readings_by_hold.append((hold, readings))
        return readings_by_hold

    def _sheets_with_lung_readings(self) -> list[Sheet]:
        return self.sheets(LUNGS) + self.sheets(SESSION)

    @cached_property
    def closures(self) -> list[Closure]:
        """The periods for which the arm's suspension or dropping stops this subject, oldest first."""
        closures = []
        for closure in self.status.closures or ():
            limit = closure.spares_begun_before
            may_finish = limit is not None and any(began < limit for began, _ in self.given)
            if not may_finish:
                closures.append(closure)
        return closures

    def closure_at(self, instant: datetime) -> Closure | None:
        """Return the closure that stops this subject's sessions at an instant, if any."""
        return self.closure_during(instant, instant)

    def closure_during(self, start: datetime, end: datetime) -> Closure | None:
        """Return the first closure that stops this subject's sessions at any time from `start` to `end`."""
        for closure in self.closures:
            if closure.since <= end and (closure.until is None or start < closure.until):
                return closure
        return None

    @cached_property
    def start_by(self) -> datetime | None:
        """The first session's deadline, put off by as long as the arm was closed before it."""
        deadline = self.assignment.treatment_deadline
        if deadline is None:
            return None
        time_lost = timedelta()
        for closure in self.closures:
            since = max(closure.since, self.assignment.randomized_at)
            until = min(closure.until or deadline, deadline)
            time_lost += max(until - since, timedelta())
        return deadline + time_lost

    @property
    def was_start_withheld(self) -> bool:
        """Whether the arm was closed when the time to start treatment ran out."""
        deadline = self.assignment.treatment_deadline
        if deadline is None or self.start_by is None:
            return False
        return self.closure_during(deadline, self.start_by) is not None

    @cached_property
    def ending(self) -> Ending:
        """The end of treatment, which may lie ahead: the subject's own, or one that an order brings."""
        endings = [self.own_ending, *self._endings_by_drop(), *self._endings_by_missed_start()]
        return min(endings, key=lambda ending: ending.at)

    def _endings_by_drop(self) -> Iterator[Ending]:
        for closure in self.closures:
            if closure.is_final:
                # An old envelope can put a subject in an arm that was dropped before.
                randomized_at = self.assignment.randomized_at.replace(second=0, microsecond=0)
                at = max(closure.since, randomized_at)
                yield Ending(at, "this arm was dropped from the trial", self.day_of(at), is_by_order=True)

    def _endings_by_missed_start(self) -> Iterator[Ending]:
        """Yield an end if a suspension took the time to start, so that resuming begins no late course."""
        at = self.start_by
        if at is None or not self.was_start_withheld or any(began <= at for began, _ in self.given):
            return
        # For as long as the arm stays closed, the subject is on hold like its others.
        while closure := self.closure_at(at):
            if closure.until is None:
                return
            at = closure.until
        why = "this arm was suspended when the first session had to start"
        yield Ending(at, why, self.day_of(at), is_by_order=True)

    @cached_property
    def own_ending(self) -> Ending:
        """The earliest stop that the subject's records report, or else the planned end."""
        planned = self._planned_ending
        stops = [stop for stop in self.stops if stop.on <= planned.on]
        first = min(stops, key=lambda stop: stop.at, default=planned)
        if first.at <= planned.at:
            return first
        if first.on < planned.on:
            # The stop came first, but it was only recorded after the planned end.
            return replace(first, at=planned.at)
        return planned

    @cached_property
    def stops(self) -> list[Ending]:
        """Every end of treatment that the records report, in no order of time."""
        return [*self._second_holds(), *self._recorded_endings(), *self._endings_in_status()]

    @property
    def reported_hold(self) -> Fact | None:
        """The hold that a form reports and that no later session has lifted, if any."""
        return self.hold_reported_by(END_OF_TIME)

    def hold_reported_by(self, instant: datetime) -> Fact | None:
        """Return the earliest hold that a form, such as an adverse event's, had reported by an instant.

        A hold that was reported before the latest session began is taken as lifted.
        """
        starts = [began for began, _ in self.given if began < instant]
        since = max(starts, default=self.assignment.randomized_at)
        holds = [hold for hold in self.status.facts_of(Kind.HELD) if since <= hold.recorded_at <= instant]
        return min(holds, key=lambda hold: hold.on, default=None)

    @property
    def status(self) -> SubjectStatus:
        return self._status or self.casebook.status

    @property
    def _planned_ending(self) -> Ending:
        """The end of the days allowed, counted from the first session or else from randomization."""
        starts = [began for began, _ in self.given]
        start = min(starts, default=self.assignment.randomized_at)
        at = start + timedelta(days=self.rule.days)
        return Ending(at, f"{self.rule.days} days have passed", self.day_of(at))

    def _second_holds(self) -> Iterator[Ending]:
        for held in self.holds_at(END_OF_TIME):
            if held.ends_treatment:
                # A hold's label gives its cause before the semicolon.
                cause, _, _ = held.hold.label.partition(";")
                why = f"a lung hold came a second time ({cause})"
                yield Ending(held.since, why, self.day_of(held.since), origin=self.origin_of_hold(held))

    def _recorded_endings(self) -> Iterator[Ending]:
        for sheet in self.sheets(ENDING):
            at = as_instant(sheet.value("treatment_ended_at"))
            if at and sheet.record and sheet.record.is_submitted:
                reason_cell = Cell(sheet.form.by_name["treatment_end_reason"])
                reason = sheet.text(reason_cell) or "It was stopped"
                yield Ending(at, as_clause(reason), self.day_of(at), origin=origin_of(sheet))

    def _endings_in_status(self) -> Iterator[Ending]:
        for kind, usual_reason in ENDS_TREATMENT.items():
            for fact in self.status.facts_of(kind):
                # A fact has no time of day, so take the latest instant at which it can have happened.
                at = fact.recorded_at
                if fact.is_exact:
                    end_of_day = datetime.combine(fact.on, time.max, self.casebook.zone)
                    at = min(at, end_of_day)
                yield Ending(at, fact.why or usual_reason, fact.on, fact.is_exact, fact.origin)

    def origin_of_hold(self, held: ActiveHold) -> Origin | None:
        """Return the record that has the reading that started a hold."""
        for sheet in self._sheets_with_lung_readings():
            if any(at == held.since for at, _ in self._readings_on(sheet, held.hold)):
                return origin_of(sheet)
        return None

    def day_of(self, instant: datetime) -> date:
        """Return the date of an instant at the subject's site."""
        return self.casebook.subject.site.date_of(instant)

    @property
    def has_ended(self) -> bool:
        return self.ending.at <= self.casebook.now

    def _readings_on(self, sheet: Sheet, hold: Hold) -> list[Reading]:
        return observations_on(sheet, hold.fields, default_time=self._entered_at(sheet))

    def _entered_at(self, sheet: Sheet) -> datetime:
        """Return when a sheet was entered, which dates the checks made before a session has a start time."""
        if sheet.record is None or sheet is self._typed:
            return self.casebook.now
        return sheet.record.saved_at


def course_of(casebook: Casebook, typed: Sheet | None = None) -> Course | None:
    """Return a subject's course, or None before randomization or in a study without sessions.

    A course reveals the arm, so the caller must check who sees it.
    """
    rule = casebook.study.treatment
    if rule is None or casebook.subject.enrolled_at is None:
        return None
    return Course(casebook, rule, typed)


def as_clause(sentence: str) -> str:
    """Lowercase the first letter of a sentence, so that it can continue another."""
    return sentence[0].lower() + sentence[1:]
