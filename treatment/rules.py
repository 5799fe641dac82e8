"""Warnings on the session form. None refuses an entry: what really happened must be recorded."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from crfs.casebooks.casebook import Sheet
from crfs.entry.findings import Finding
from hobit.trial.times import show_duration, show_instant
from treatment.course import Course, Session, course_of, number_from
from treatment.fields import SESSION


def session_findings(sheet: Sheet) -> Iterator[Finding]:
    course = course_of(sheet.casebook, sheet) if sheet.form.name == SESSION else None
    if course is None:
        return
    session = Session.of(sheet)
    others = [each for each in course.sessions if each.sheet is not sheet]
    found = list(_numbering(course, session, others))
    if sheet.value("session_given") == "1":
        found += _dose(course, sheet)
        found += _stops(course, sheet, session.began or sheet.casebook.now)
        if session.began:
            found += _timing(course, session, session.began)
    for key, check, message in found:
        yield Finding(key, check, message, evidence=f"{message} {sheet.values.get(key)}")


def _numbering(course: Course, session: Session, others: list[Session]) -> Iterator[tuple[str, str, str]]:
    if session.number is None:
        return
    if session.number > course.rule.sessions:
        yield "session_number", "too_many", f"The protocol has {course.rule.sessions} sessions."
    if any(each.number == session.number for each in others):
        yield "session_number", "recorded_twice", f"Session {session.number} has another record already."


def _dose(course: Course, sheet: Sheet) -> Iterator[tuple[str, str, str]]:
    arm = course.arm
    if not arm.has_sessions:
        yield "session_given", "wrong_treatment", f"This subject's arm is {arm.name}, which has no sessions."
        return
    assigned = [code for code, amount in (("dive", arm.pressure_ata), ("nbh", arm.nbh_minutes)) if amount]
    given = [code for code in ("dive", "nbh") if sheet.value("session_parts", code=code)]
    if given and given != assigned:
        yield "session_parts", "wrong_treatment", f"This is not the assigned treatment: {arm.treatment}."
    for name, planned, tolerance, unit in (
        ("session_pressure", arm.pressure_ata, 0, "ATA"),
        ("session_dive_minutes", arm.dive_minutes, course.rule.duration_tolerance, "min"),
        ("session_ramp_minutes", arm.ramp_minutes, course.rule.duration_tolerance, "min"),
        ("session_nbh_minutes", arm.nbh_minutes, course.rule.duration_tolerance, "min"),
    ):
        value = number_from(sheet.value(name))
        if planned and value is not None and abs(value - planned) > tolerance * planned:
            yield name, "wrong_dose", f"The assigned treatment has {planned:g} {unit}."


def _stops(course: Course, sheet: Sheet, at: datetime) -> Iterator[tuple[str, str, str]]:
    if course.ending.at <= at:
        yield "session_given", "ended", f"Stop: treatment has ended, because {course.ending.why}."
    if hold := course.hold_reported_by(at):
        yield "session_given", "reported_hold", f"Hold: {hold.why[0].lower()}{hold.why[1:]}."
    for held in course.holds_at(at):
        if not held.ends_treatment:
            # Beside the reading that keeps it in force, if that is on this form.
            key = next((name for name in held.hold.fields if sheet.value(name) is not None), "session_given")
            yield key, f"hold_{held.hold.fields[0]}", f"Hold: {held.hold.label}."


def _timing(course: Course, session: Session, began: datetime) -> Iterator[tuple[str, str, str]]:
    rule, zone, key = course.rule, course.casebook.zone, "session_started_at"
    previous = max(
        (at for at, each in course.given if at <= began and each.sheet is not session.sheet), default=None
    )
    window = course.windows.get(session.number or 0)
    if previous and began - previous < timedelta(hours=rule.shortest_gap_hours):
        gap = show_duration(began - previous)
        yield (
            key,
            "too_soon",
            f"Only {gap} after the previous start. The least allowed is {rule.shortest_gap_hours:g} h.",
        )
    elif window and not previous and began > window.closes:
        yield key, "late_first", f"The first session had to start by {show_instant(window.closes, zone)}."
    elif window and previous and not window.holds(began):
        ends = " to ".join(show_instant(each, zone) for each in (window.opens, window.closes))
        yield (
            key,
            "out_of_window",
            f"Outside this session's window, {ends}. The protocol skips such a session.",
        )
