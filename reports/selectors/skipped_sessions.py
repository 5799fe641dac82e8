"""Reads a subject's skipped treatment sessions, with their coded reasons, for the data cut."""

from crfs.casebooks.casebook import Casebook
from reports.selectors.course_measures import shared_course
from reports.skipped_rows import SkippedRow
from treatment.course import Session
from treatment.plan import Status, plan_of

# The session form need not have this field.
REASON_FIELD = "session_skip_reason"


def skipped_rows(casebook: Casebook) -> list[SkippedRow]:
    """Return a row for each session that the subject skipped, but none that a closed arm withheld."""
    course = shared_course(casebook)
    if course is None or not course.arm.has_sessions:
        return []
    subject = casebook.subject
    skipped = [row.session for row in plan_of(course) if row.session and row.status is Status.SKIPPED]
    return [SkippedRow(subject.study_id, subject.site.number, _coded_reason(session)) for session in skipped]


def _coded_reason(session: Session) -> str:
    """Return the label of the choice. Typed text has no choices, and so is never returned."""
    field = session.sheet.form.by_name.get(REASON_FIELD)
    if field is None:
        return ""
    return field.options.get(str(session.sheet.value(REASON_FIELD)), "")
