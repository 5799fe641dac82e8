"""Deviations in treatment. The session form's own warnings decide; this names and dates them."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.entry.findings import Finding, findings_of
from hobit.trial.times import show_instant
from monitoring.rules.deviations.detected import DetectedDeviation
from monitoring.rules.schema import Deviations
from treatment.course import Course, Session, course_of
from treatment.fields import SESSION

LATE_FIRST = "late_first"
HOLD = "hold"
ENDED = "ended"
# By the name of the warning in `treatment.rules`.
LABELS = {
    LATE_FIRST: "First treatment late or not given",
    "out_of_window": "Session outside its window",
    "too_soon": "Session too soon after the last",
    "too_many": "More sessions than the protocol has",
    "wrong_treatment": "Wrong treatment",
    "wrong_dose": "Wrong dose",
    HOLD: "Treated during a hold",
    ENDED: "Treated after treatment had ended",
}


def session_deviations(casebook: Casebook, rules: Deviations) -> Iterator[DetectedDeviation]:
    """Yield the deviations of each session, and one more if treatment never began."""
    course = course_of(casebook)
    if course is None:
        return
    for session in course.sessions:
        if not session.is_skipped:
            yield from _of_session(course, session, rules)
    deadline = course.start_by
    if deadline and _is_untreated(course, deadline, timedelta(hours=rules.untreated_after_hours)):
        yield DetectedDeviation(
            key=LATE_FIRST,
            kind=LATE_FIRST,
            label=LABELS[LATE_FIRST],
            description=f"No session has begun. One was due by {show_instant(deadline, casebook.zone)}.",
            occurred_on=casebook.subject.site.date_of(deadline),
            reveals_arm=True,
            is_reported=False,
            visit=casebook.catalog.visits_of(SESSION)[0],
            form=SESSION,
            instance=None,
        )


def _of_session(course: Course, session: Session, rules: Deviations) -> Iterator[DetectedDeviation]:
    """Yield one deviation of each kind that the session's findings show."""
    record = session.sheet.record
    if record is None:
        return
    labels = dict(LABELS)
    study_kinds = {}
    for rule in rules.session_rules:
        labels[rule.kind] = rule.label
        for check in rule.checks:
            study_kinds[check] = rule.kind

    messages_by_kind: dict[str, list[str]] = {}
    for finding in findings_of(session.sheet):
        kind = _kind_of(finding.check, study_kinds)
        if kind is None or not _is_certain(course, session, kind):
            continue
        messages = messages_by_kind.setdefault(kind, [])
        message = _with_what_was_given(finding, session.sheet)
        if message not in messages:
            messages.append(message)

    heading = f"Session {session.number or 'without a number'}:"
    for kind, messages in messages_by_kind.items():
        yield DetectedDeviation(
            # A first session that comes at last is the same deviation as its absence was.
            key=kind if kind == LATE_FIRST else f"{kind}/{record.visit}/{record.instance}",
            kind=kind,
            label=labels[kind],
            description=" ".join([heading, *messages]),
            occurred_on=course.casebook.subject.site.date_of(session.began or record.saved_at),
            reveals_arm=True,
            is_reported=False,
            visit=record.visit,
            form=record.form,
            instance=record.instance,
        )


def _kind_of(check: str, study_kinds: dict[str, str]) -> str | None:
    """Return the kind of deviation that a failed check amounts to, or None if it is no deviation."""
    if check in study_kinds:
        return study_kinds[check]
    if check.startswith("hold_"):
        return HOLD
    return check if check in LABELS else None


def _with_what_was_given(finding: Finding, sheet: Sheet) -> str:
    """Add the dose or treatment that was given to the finding's message.

    Whoever classifies needs the size of the error, and must look again if that changes.
    """
    if finding.check not in ("wrong_dose", "wrong_treatment") or finding.key == "session_given":
        return finding.message
    given = sheet.text(Cell(sheet.form.by_name[finding.key]))
    return f"{finding.message} Given: {given}."


def _is_certain(course: Course, session: Session, kind: str) -> bool:
    if kind == LATE_FIRST:
        # An earlier session that is not submitted yet may have been on time.
        skipped_numbers = {other.number for other in course.sessions if other.is_skipped}
        earlier_numbers = set(range(1, session.number or 1))
        return course.arm.has_sessions and earlier_numbers <= skipped_numbers
    # Without a start, the form judges holds as of now.
    return session.began is not None or kind not in (HOLD, ENDED)


def _is_untreated(course: Course, deadline: datetime, grace: timedelta) -> bool:
    """Whether a subject who was still to be treated at the deadline has had no session."""
    casebook = course.casebook
    due_on = casebook.subject.site.date_of(deadline)
    return (
        course.arm.has_sessions
        and casebook.now > deadline + grace
        and all(session.is_skipped for session in course.sessions)
        and course.ending.at > deadline
        and not course.was_start_withheld
        # These have no time of day, so the deadline's own date gets the benefit of the doubt.
        and all(day > due_on for day in (casebook.died_on, casebook.withdrew_on) if day)
    )
