"""The treatment's part of a subject's status."""

from dataclasses import replace
from datetime import timedelta

from crfs.casebooks.casebook import Casebook
from crfs.status.facts import origin_of
from crfs.status.parts import Closure, Part, SubjectStatus, Task, Treatment, TreatmentCourse
from randomization.closures import closures_of
from treatment.course import END_OF_TIME, Course
from treatment.fields import ENDING, LUNGS, SESSION

FORMS = (SESSION, LUNGS, ENDING)
DAYS_TO_RECORD_THE_END = 3


def add_treatment(casebook: Casebook, status: SubjectStatus) -> SubjectStatus:
    """Return the status with its treatment, and with a task if an early end is still to be recorded."""
    rule = casebook.study.treatment
    if rule is None or casebook.subject.enrolled_at is None:
        return status
    casebook.expect(*FORMS)
    status = replace(status, closures=_closures_before_end(Course(casebook, rule, status=status)))
    course = Course(casebook, rule, status=status)
    return status.with_treatment(_treatment_course(course), _task_to_record_the_end(course), ENDING)


def _closures_before_end(course: Course) -> tuple[Closure, ...] | None:
    """Return the closures of the subject's arm that began before their own treatment was over, if any."""
    if not course.arm.has_sessions:
        return None
    closures = closures_of(course.assignment)
    return tuple(closure for closure in closures if closure.since < course.own_ending.at) or None


def _treatment_course(course: Course) -> TreatmentCourse:
    if not course.arm.has_sessions:
        return TreatmentCourse(Part(Treatment.NONE))
    ending = course.ending
    ended = Part(Treatment.ENDED, ending.on, ending.is_exact, ending.origin, ending.why)
    return TreatmentCourse(_state_before_end(course), ending.at, ended)


def _state_before_end(course: Course) -> Part[Treatment]:
    closure = course.closure_at(END_OF_TIME)
    if closure and not closure.is_final:
        return Part(Treatment.HELD, course.day_of(closure.since), why="This arm is suspended")
    active_holds = course.holds_at(END_OF_TIME)
    if active_holds:
        held = active_holds[0]
        origin = course.origin_of_hold(held)
        return Part(Treatment.HELD, course.day_of(held.since), origin=origin, why=held.hold.label)
    if hold := course.reported_hold:
        return Part(Treatment.HELD, hold.on, hold.is_exact, hold.origin, hold.why)
    if course.given:
        began, session = course.given[0]
        return Part(Treatment.ACTIVE, course.day_of(began), origin=origin_of(session.sheet))
    return Part(Treatment.PLANNED, course.casebook.subject.day_zero)


def _task_to_record_the_end(course: Course) -> Task | None:
    """Return the task to fill in the end of treatment form, if treatment stopped early.

    The rule is the same in every arm. Otherwise a list of the due forms would reveal the control arm.
    So the dropping of an arm, which is not among the `stops`, makes no form due.
    """
    day_zero = course.casebook.subject.day_zero
    stopped_on = min((stop.on for stop in course.stops), default=None)
    if day_zero is None or stopped_on is None:
        return None
    planned_end = day_zero + timedelta(days=course.rule.days)
    if stopped_on >= planned_end:
        return None
    if any(sheet.record and sheet.record.is_submitted for sheet in course.sheets(ENDING)):
        return None
    due_by = stopped_on + timedelta(days=DAYS_TO_RECORD_THE_END)
    return Task(ENDING, stopped_on, due_by, "The treatment period ended early: record why")
