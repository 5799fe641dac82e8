"""A subject's session plan: the status of each session, recorded or still to come."""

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
    RESUMED = "Due, after a suspension"
    IN_PREPARATION = "In preparation"
    UNDER_WAY = "Underway"
    GIVEN = "Given"
    OUT_OF_WINDOW = "Out of window"
    SKIPPED = "Skipped"
    # Not given because the arm was suspended or dropped, which is no fault of the site's.
    WITHHELD = "Withheld"
    UNFINISHED = "Unfinished"
    NOT_RECORDED = "Not recorded"
    NOT_NEEDED = "Not needed"


TO_COME = (Status.PLANNED, Status.DUE, Status.LATE, Status.RESUMED, Status.IN_PREPARATION)
# The CSS class of each status's badge.
TONES = {
    Status.PLANNED: "quiet",
    Status.DUE: "due",
    Status.RESUMED: "due",
    Status.WITHHELD: "off",
    Status.GIVEN: "good",
    Status.OUT_OF_WINDOW: "warn",
    Status.IN_PREPARATION: "draft",
    Status.UNDER_WAY: "draft",
    Status.SKIPPED: "off",
    Status.NOT_NEEDED: "off",
    Status.LATE: "bad",
    Status.UNFINISHED: "bad",
    Status.NOT_RECORDED: "bad",
}


@dataclass(frozen=True)
class PlannedSession:
    """One row of the plan. `session` is None until the session has a record."""

    course: Course
    number: int
    window: SessionWindow | None
    session: Session | None

    @property
    def status(self) -> Status:
        if self.session is None:
            return self._status_without_record()
        return self._status_of(self.session)

    @property
    def tone(self) -> str:
        return TONES[self.status]

    @property
    def address(self) -> str:
        """The URL of the session's record, or of a new record with its number filled in."""
        casebook = self.course.casebook
        study_id = casebook.subject.study_id
        visit = casebook.catalog.visits_of(SESSION)[0]
        if self.session and self.session.sheet.record:
            return reverse("record", args=[study_id, visit, SESSION, self.session.sheet.record.instance])
        new_record = reverse("new_record", args=[study_id, visit, SESSION])
        return f"{new_record}?session_number={self.number}"

    def _status_without_record(self) -> Status:
        course = self.course
        window = self.window
        now = course.casebook.now
        if course.has_ended and (window is None or window.closes > course.ending.at):
            return Status.NOT_NEEDED
        if self._is_withheld():
            return Status.WITHHELD
        if window is None or now < window.opens:
            return Status.PLANNED
        if now <= window.closes:
            return Status.DUE
        if course.given or course.has_ended or course.closure_at(now):
            return Status.NOT_RECORDED
        # The first session stays due after its window, because no other can be planned until it starts.
        is_in_time = course.start_by is not None and now <= course.start_by
        return Status.RESUMED if is_in_time else Status.LATE

    def _is_withheld(self) -> bool:
        """Whether a closure of the arm is why this session has not been given, or cannot be now."""
        course = self.course
        window = self.window
        now = course.casebook.now
        is_closed_now = course.closure_at(now) is not None
        if window is None or now <= window.closes:
            return is_closed_now
        can_still_start = not course.given and not course.has_ended and not is_closed_now
        if can_still_start:
            return False
        if not course.given:
            return course.was_start_withheld
        return course.closure_during(window.opens, window.closes) is not None

    def _was_skipped_for_closure(self, session: Session) -> bool:
        if self.window:
            return self.course.closure_during(self.window.opens, self.window.closes) is not None
        # Sessions that are skipped before any is given have no window.
        record = session.sheet.record
        return record is not None and self.course.closure_at(record.saved_at) is not None

    def _status_of(self, session: Session) -> Status:
        window = self.window
        now = self.course.casebook.now
        if session.is_skipped:
            return Status.WITHHELD if self._was_skipped_for_closure(session) else Status.SKIPPED
        if session.began is None and self._is_withheld():
            return Status.WITHHELD
        if session.began is None and window and now > window.closes and self.course.given:
            return Status.UNFINISHED
        if session.began is None or session.began > now:
            return Status.IN_PREPARATION
        if session.ended is None:
            return Status.UNDER_WAY
        if window is None or window.holds(session.began):
            return Status.GIVEN
        return Status.OUT_OF_WINDOW


def plan_of(course: Course) -> list[PlannedSession]:
    """Return a row for each recorded session and for each that the protocol still expects, by number."""
    rows = []
    for session in course.sessions:
        # A draft without a number sorts first.
        number = session.number or 0
        rows.append(PlannedSession(course, number, course.windows.get(number), session))
    if course.arm.has_sessions:
        recorded_numbers = {row.number for row in rows}
        for number in range(1, course.rule.sessions + 1):
            if number not in recorded_numbers:
                rows.append(PlannedSession(course, number, course.windows.get(number), session=None))
    return sorted(rows, key=lambda row: row.number)


def next_session(course: Course) -> PlannedSession | None:
    """Return the first session that is still to come, unless treatment has ended or the arm is closed."""
    if course.has_ended or course.closure_at(course.casebook.now):
        return None
    for row in plan_of(course):
        if row.status in TO_COME:
            return row
    return None
