"""One subject's treatment: its windows, sessions, holds and end, as the forms tell it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from functools import cached_property

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.schema import Field
from crfs.expressions import Value
from crfs.status.facts import origin_of
from crfs.status.parts import Fact, Kind, Origin, SubjectStatus
from hobit.clinical.burden import Reading
from hobit.trial.study.schema import Arm, Hold, Treatment
from randomization.models import Assignment
from treatment.fields import ENDING, LUNGS, SESSION
from treatment.holds import Held, held_at
from treatment.schedule import SessionWindow, plan_sessions

FOR_EVER = datetime.max.replace(tzinfo=UTC)
# Where two come at one instant, the first is given as the reason.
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
        began, ended = (_instant(sheet.value(name)) for name in ("session_started_at", "session_ended_at"))
        skipped = sheet.value("session_given") == "0"
        return cls(sheet, None if number is None else int(number), skipped, began, ended)

    @property
    def otu(self) -> float | None:
        return number_from(self.sheet.value("session_otu"))


@dataclass(frozen=True)
class Ending:
    # No session may begin from this instant on.
    at: datetime
    why: str
    # The day that it happened. Without a time of day, `at` is as late as the records allow.
    on: date
    is_exact: bool = True
    origin: Origin | None = None


class Course:
    def __init__(
        self,
        casebook: Casebook,
        rule: Treatment,
        typed: Sheet | None = None,
        status: SubjectStatus | None = None,
    ) -> None:
        """`typed` stands in for its stored record, so that an entry is judged as it is made.

        `status` stands in for the stored one, while that is being decided.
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
        if form not in self._sheets:
            self._sheets[form] = self._find_sheets(form)
        return self._sheets[form]

    def _find_sheets(self, form: str) -> list[Sheet]:
        casebook, typed = self.casebook.expect(form), self._typed
        stored = [
            sheet for visit in casebook.catalog.visits_of(form) for sheet in casebook.sheets(visit, form)
        ]
        if typed is None or typed.form.name != form:
            return stored
        return [*(sheet for sheet in stored if sheet.record != typed.record), typed]

    @cached_property
    def sessions(self) -> list[Session]:
        return [Session.of(sheet) for sheet in self.sheets(SESSION)]

    @cached_property
    def given(self) -> list[tuple[datetime, Session]]:
        return sorted(((each.began, each) for each in self.sessions if each.began), key=lambda pair: pair[0])

    @cached_property
    def spans(self) -> list[tuple[datetime, datetime]]:
        """Of the sessions begun."""
        now = self.casebook.now
        return [(began, each.ended or self._likely_end(began)) for began, each in self.given if began <= now]

    def _likely_end(self, began: datetime) -> datetime:
        usual = timedelta(minutes=self.arm.dive_minutes + self.arm.ramp_minutes + self.arm.nbh_minutes)
        return min(began + usual, self.casebook.now)

    @cached_property
    def windows(self) -> dict[int, SessionWindow]:
        """The first session that is not skipped has from randomization to the deadline."""
        began = {each.number: at for at, each in reversed(self.given) if each.number}
        windows = plan_sessions(self.rule, began, self.casebook.zone)
        skipped = {each.number for each in self.sessions if each.is_skipped}
        first = min(set(range(1, len(skipped) + 2)) - skipped)
        if deadline := self.assignment.treatment_deadline:
            opens = self.assignment.randomized_at.replace(second=0, microsecond=0)
            windows[first] = SessionWindow(min(opens, deadline), min(opens, deadline), deadline)
        return windows

    def holds_at(self, instant: datetime) -> list[Held]:
        found = (held_at(hold, readings, instant) for hold, readings in self._watched)
        return [held for held in found if held]

    @cached_property
    def _watched(self) -> list[tuple[Hold, list[Reading]]]:
        self.casebook.expect(SESSION, LUNGS, ENDING)
        sheets = [*self.sheets(LUNGS), *self.sheets(SESSION)]
        return [(hold, self._observed(sheets, hold.fields)) for hold in self.rule.holds]

    @cached_property
    def ending(self) -> Ending:
        """The earliest of all that ends treatment, which may lie ahead."""
        planned = self._planned_ending
        stops = [stop for stop in self.stops if stop.on <= planned.on]
        first = min(stops, key=lambda stop: stop.at, default=planned)
        if first.at <= planned.at:
            return first
        # It may have come first, and only have been written down after the course had run out.
        return replace(first, at=planned.at) if first.on < planned.on else planned

    @cached_property
    def stops(self) -> list[Ending]:
        """All that the records give as an end of treatment."""
        return [*self._second_holds(), *self._recorded_endings(), *self._endings_in_status()]

    @property
    def reported_hold(self) -> Fact | None:
        return self.hold_reported_by(FOR_EVER)

    def hold_reported_by(self, instant: datetime) -> Fact | None:
        """A hold that a form reports, such as an event's. A session begun since shows that it was lifted."""
        starts = [began for began, _ in self.given if began < instant]
        since = max(starts, default=self.assignment.randomized_at)
        holds = [hold for hold in self.status.facts_of(Kind.HELD) if since <= hold.recorded_at <= instant]
        return min(holds, key=lambda hold: hold.on, default=None)

    @property
    def status(self) -> SubjectStatus:
        return self._status or self.casebook.status

    @property
    def _planned_ending(self) -> Ending:
        start = self.given[0][0] if self.given else self.assignment.randomized_at
        at = start + timedelta(days=self.rule.days)
        return Ending(at, f"{self.rule.days} days have passed", self.day_of(at))

    def _second_holds(self) -> Iterator[Ending]:
        for held in self.holds_at(FOR_EVER):
            if held.ends_treatment:
                why = f"a lung hold came a second time ({held.hold.label.partition(';')[0]})"
                yield Ending(held.since, why, self.day_of(held.since), origin=self.origin_of_hold(held))

    def _recorded_endings(self) -> Iterator[Ending]:
        for sheet in self.sheets(ENDING):
            at = _instant(sheet.value("treatment_ended_at"))
            if at and sheet.record and sheet.record.is_submitted:
                why = sheet.text(Cell(sheet.form.by_name["treatment_end_reason"])) or "It was stopped"
                yield Ending(at, why[0].lower() + why[1:], self.day_of(at), origin=origin_of(sheet))

    def _endings_in_status(self) -> Iterator[Ending]:
        for fact in [fact for kind in ENDS_TREATMENT for fact in self.status.facts_of(kind)]:
            at = fact.recorded_at
            if fact.is_exact:
                at = min(at, datetime.combine(fact.on, time.max, self.casebook.zone))
            why = fact.why or ENDS_TREATMENT[fact.kind]
            yield Ending(at, why, fact.on, fact.is_exact, fact.origin)

    def origin_of_hold(self, held: Held) -> Origin | None:
        """The record with the reading that began it."""
        for sheet in [*self.sheets(LUNGS), *self.sheets(SESSION)]:
            if any(at == held.since for at, _ in self._observed([sheet], held.hold.fields)):
                return origin_of(sheet)
        return None

    def day_of(self, instant: datetime) -> date:
        return self.casebook.subject.site.date_of(instant)

    @property
    def has_ended(self) -> bool:
        return self.ending.at <= self.casebook.now

    def _observed(self, sheets: list[Sheet], names: list[str]) -> list[Reading]:
        readings = []
        for sheet in sheets:
            for field in filter(None, map(sheet.form.by_name.get, names)):
                for row in sheet.rows(sheet.form.groups_by_name[field.group]) if field.group else [None]:
                    if (value := number_from(sheet.value(field.name, row))) is not None:
                        readings.append((_time_of(sheet, field, row) or self._entered_at(sheet), value))
        return readings

    def _entered_at(self, sheet: Sheet) -> datetime:
        """Checks that were made before there was a time to give are of the moment of entry."""
        return sheet.record.saved_at if sheet.record and sheet is not self._typed else self.casebook.now


def course_of(casebook: Casebook, typed: Sheet | None = None) -> Course | None:
    """None if the study has no treatment sessions. The caller answers for who may see it."""
    rule = casebook.study.treatment
    if rule is None or casebook.subject.enrolled_at is None:
        return None
    return Course(casebook, rule, typed)


def number_from(value: Value) -> float | None:
    if isinstance(value, str) and value.isdecimal():
        return float(value)
    return float(value) if isinstance(value, Decimal) else None


def _instant(value: Value) -> datetime | None:
    return value if isinstance(value, datetime) else None


def _time_of(sheet: Sheet, field: Field, row: str | None) -> datetime | None:
    """An observation is dated by the first date and time in its row, or on its form."""
    clocks = (each for each in sheet.form.datetimes if each.group == field.group)
    return next(filter(None, (_instant(sheet.value(each.name, row)) for each in clocks)), None)
