"""Where each of a subject's sessions stands, recorded or still to come."""

from dataclasses import dataclass
from enum import StrEnum

from django.urls import reverse

from treatment.course import Course, Session
from treatment.fields import SESSION
from treatment.schedule import SessionWindow


class Status(StrEnum):
    PLANNED = "Planned"
    DUE = "Due now"
    LATE = "Late"
    IN_PREPARATION = "In preparation"
    UNDER_WAY = "Under way"
    GIVEN = "Given"
    OUT_OF_WINDOW = "Out of window"
    SKIPPED = "Skipped"
    UNFINISHED = "Unfinished"
    NOT_RECORDED = "Not recorded"
    NOT_NEEDED = "Not needed"


TO_COME = (Status.PLANNED, Status.DUE, Status.LATE, Status.IN_PREPARATION)
TONES = {
    Status.PLANNED: "quiet",
    Status.DUE: "due",
    Status.GIVEN: "good",
    Status.OUT_OF_WINDOW: "warn",
    **dict.fromkeys((Status.IN_PREPARATION, Status.UNDER_WAY), "draft"),
    **dict.fromkeys((Status.SKIPPED, Status.NOT_NEEDED), "off"),
    **dict.fromkeys((Status.LATE, Status.UNFINISHED, Status.NOT_RECORDED), "bad"),
}


@dataclass(frozen=True)
class Planned:
    course: Course
    number: int
    window: SessionWindow | None
    session: Session | None

    @property
    def status(self) -> Status:
        course, window, now = self.course, self.window, self.course.casebook.now
        if self.session is not None:
            return self._status_of(self.session)
        if course.has_ended and (window is None or window.closes > course.ending.at):
            return Status.NOT_NEEDED
        if window is None or now < window.opens:
            return Status.PLANNED
        if now <= window.closes:
            return Status.DUE
        # The first has no later one to give way to.
        return Status.NOT_RECORDED if course.given or course.has_ended else Status.LATE

    @property
    def tone(self) -> str:
        return TONES[self.status]

    @property
    def address(self) -> str:
        casebook = self.course.casebook
        where = [casebook.subject.study_id, casebook.catalog.visits_of(SESSION)[0], SESSION]
        if record := self.session and self.session.sheet.record:
            return reverse("record", args=[*where, record.instance])
        return f"{reverse('new_record', args=where)}?session_number={self.number}"

    def _status_of(self, session: Session) -> Status:
        window, now = self.window, self.course.casebook.now
        if session.is_skipped:
            return Status.SKIPPED
        if session.began is None and window and now > window.closes and self.course.given:
            return Status.UNFINISHED
        if session.began is None or session.began > now:
            return Status.IN_PREPARATION
        if session.ended is None:
            return Status.UNDER_WAY
        return Status.GIVEN if window is None or window.holds(session.began) else Status.OUT_OF_WINDOW


def plan_of(course: Course) -> list[Planned]:
    sessions: list[tuple[int, Session | None]] = [(each.number or 0, each) for each in course.sessions]
    if course.arm.has_sessions:
        recorded = {number for number, _ in sessions}
        sessions += [
            (number, None) for number in range(1, course.rule.sessions + 1) if number not in recorded
        ]
    rows = (Planned(course, number, course.windows.get(number), session) for number, session in sessions)
    return sorted(rows, key=lambda row: row.number)


def next_session(course: Course) -> Planned | None:
    return None if course.has_ended else next((row for row in plan_of(course) if row.status in TO_COME), None)
