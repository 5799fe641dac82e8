"""Warnings on the session form. None refuses an entry: what really happened must be recorded.

These are the ones that need the subject's whole course of treatment. Simpler checks are in the form's file.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta

from crfs.casebooks.casebook import Sheet
from crfs.entry.findings import Finding
from hobit.trial.times import show_duration, show_instant
from treatment.course import Course, Session, as_clause, course_of
from treatment.fields import SESSION
from treatment.holds import ActiveHold
from treatment.observations import number_from

# The field to show a warning beside, the name of its check, and its message.
Warnings = Iterator[tuple[str, str, str]]


def session_findings(sheet: Sheet) -> Iterator[Finding]:
    """Yield a finding for each way in which a session departs from the protocol."""
    if sheet.form.name != SESSION:
        return
    course = course_of(sheet.casebook, sheet)
    if course is None:
        return
    for key, check, message in _warnings(course, Session.of(sheet)):
        # The message is part of the evidence, so rewording one reopens the findings that are explained.
        yield Finding(key, check, message, evidence=f"{message} {sheet.values.get(key)}")


def _warnings(course: Course, session: Session) -> Warnings:
    sheet = session.sheet
    yield from _number_warnings(course, session)
    if sheet.value("session_given") != "1":
        return
    yield from _dose_warnings(course, session)
    yield from _stop_warnings(course, sheet, session.began or sheet.casebook.now)
    if session.began:
        yield from _timing_warnings(course, session, session.began)


def _number_warnings(course: Course, session: Session) -> Warnings:
    if session.number is None:
        return
    if session.number > course.rule.sessions:
        yield "session_number", "too_many", f"The protocol has {course.rule.sessions} sessions."
    other_numbers = [other.number for other in course.sessions if other.sheet is not session.sheet]
    if session.number in other_numbers:
        yield "session_number", "recorded_twice", f"Session {session.number} has another record already."


def _dose_warnings(course: Course, session: Session) -> Warnings:
    sheet = session.sheet
    arm = course.arm
    if not arm.has_sessions:
        yield "session_given", "wrong_treatment", f"This subject's arm is {arm.name}, which has no sessions."
        return

    # A session has a dive, normobaric hyperoxia (NBH), or both.
    assigned_parts = set()
    if arm.pressure_ata:
        assigned_parts.add("dive")
    if arm.nbh_minutes:
        assigned_parts.add("nbh")
    given_parts = {code for code in ("dive", "nbh") if sheet.value("session_parts", code=code)}
    was_cut_short = _was_cut_short(course, session)
    # The dive comes first, so stopping early can leave out only the NBH.
    is_excused = was_cut_short and given_parts == {"dive"} and "dive" in assigned_parts
    if given_parts and given_parts != assigned_parts and not is_excused:
        yield "session_parts", "wrong_treatment", f"This is not the assigned treatment: {arm.treatment}."

    # A field, its assigned amount, the fraction by which it may differ, and its unit.
    doses = [
        ("session_pressure", arm.pressure_ata, 0, "ATA"),
        ("session_dive_minutes", arm.dive_minutes, course.rule.duration_tolerance, "min"),
        ("session_ramp_minutes", arm.ramp_minutes, course.rule.duration_tolerance, "min"),
        ("session_nbh_minutes", arm.nbh_minutes, course.rule.duration_tolerance, "min"),
    ]
    may_be_less = _lessened_by_stopping(sheet, given_parts) if was_cut_short else set()
    for name, assigned, tolerance, unit in doses:
        given = number_from(sheet.value(name))
        if not assigned or given is None or (name in may_be_less and given < assigned):
            continue
        if abs(given - assigned) > tolerance * assigned:
            yield name, "wrong_dose", f"The assigned treatment has {assigned:g} {unit}."


def _lessened_by_stopping(sheet: Sheet, given_parts: set[str]) -> set[str]:
    """Return the fields whose amounts can be too small because the session was stopped early."""
    if "nbh" in given_parts:
        # Any dive was over by then.
        return {"session_nbh_minutes"}
    if number_from(sheet.value("session_dive_minutes")):
        return {"session_dive_minutes"}
    # With no time at pressure, the dive was stopped on the way down.
    return {"session_dive_minutes", "session_pressure", "session_ramp_minutes"}


def _was_cut_short(course: Course, session: Session) -> bool:
    """Whether the arm was closed while the session was underway, so that the site had to end it early."""
    if session.began is None or session.ended is None or course.closure_at(session.began):
        return False
    return course.closure_during(session.began, session.ended) is not None


def _stop_warnings(course: Course, sheet: Sheet, at: datetime) -> Warnings:
    """Warn if treatment had ended or was on hold at the instant `at`."""
    if course.ending.at <= at:
        yield "session_given", "ended", f"Stop: treatment has ended, because {course.ending.why}."
    closure = course.closure_at(at)
    if closure and not closure.is_final:
        yield "session_given", "hold_arm", "Hold: this arm is suspended."
    if reported := course.hold_reported_by(at):
        yield "session_given", "reported_hold", f"Hold: {as_clause(reported.why)}."
    for held in course.holds_at(at):
        if not held.ends_treatment:
            yield _field_for_hold(sheet, held), f"hold_{held.hold.fields[0]}", f"Hold: {held.hold.label}."


def _field_for_hold(sheet: Sheet, held: ActiveHold) -> str:
    """Return the field to show a hold beside: the reading that keeps it in force, if this form has it."""
    for name in held.hold.fields:
        if sheet.value(name) is not None:
            return name
    return "session_given"


def _timing_warnings(course: Course, session: Session, began: datetime) -> Warnings:
    field = "session_started_at"
    zone = course.casebook.zone
    window = course.windows.get(session.number or 0)
    earlier_starts = [at for at, other in course.given if at <= began and other.sheet is not session.sheet]
    if not earlier_starts:
        if window and course.start_by and began > course.start_by:
            deadline = show_instant(course.start_by, zone)
            yield field, "late_first", f"The first session had to start by {deadline}."
        return

    gap = began - max(earlier_starts)
    shortest = course.rule.shortest_gap_hours
    if gap < timedelta(hours=shortest):
        message = f"Only {show_duration(gap)} after the previous start. The least allowed is {shortest:g} h."
        yield field, "too_soon", message
    elif window and not window.holds(began):
        opens = show_instant(window.opens, zone)
        closes = show_instant(window.closes, zone)
        message = f"Outside this session's window, {opens} to {closes}. The protocol skips such a session."
        yield field, "out_of_window", message
