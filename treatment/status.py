"""The treatment's part of a subject's status."""

from datetime import timedelta

from crfs.casebooks.casebook import Casebook
from crfs.status.facts import origin_of
from crfs.status.parts import Part, SubjectStatus, Task, Treatment, TreatmentCourse
from treatment.course import FOR_EVER, Course
from treatment.fields import ENDING, LUNGS, SESSION

FORMS = (SESSION, LUNGS, ENDING)
DAYS_TO_RECORD_THE_END = 3


def add_treatment(casebook: Casebook, status: SubjectStatus) -> SubjectStatus:
    rule = casebook.study.treatment
    if rule is None or casebook.subject.enrolled_at is None:
        return status
    course = Course(casebook.expect(*FORMS), rule, status=status)
    return status.with_treatment(_course(course), _task_to_record_the_end(course), ENDING)


def _course(course: Course) -> TreatmentCourse:
    if not course.arm.has_sessions:
        return TreatmentCourse(Part(Treatment.NONE))
    ending = course.ending
    ended = Part(Treatment.ENDED, ending.on, ending.is_exact, ending.origin, ending.why)
    return TreatmentCourse(_until_it_ends(course), ending.at, ended)


def _until_it_ends(course: Course) -> Part[Treatment]:
    for held in course.holds_at(FOR_EVER):
        origin = course.origin_of_hold(held)
        return Part(Treatment.HELD, course.day_of(held.since), origin=origin, why=held.hold.label)
    if hold := course.reported_hold:
        return Part(Treatment.HELD, hold.on, hold.is_exact, hold.origin, hold.why)
    if course.given:
        began, session = course.given[0]
        return Part(Treatment.ACTIVE, course.day_of(began), origin=origin_of(session.sheet))
    return Part(Treatment.PLANNED, course.casebook.subject.day_zero)


def _task_to_record_the_end(course: Course) -> Task | None:
    """By the same rule in every arm, or a list of the forms that are due would tell who is in control."""
    day_zero = course.casebook.subject.day_zero
    stopped_on = min((stop.on for stop in course.stops), default=None)
    if day_zero is None or stopped_on is None or stopped_on >= day_zero + timedelta(course.rule.days):
        return None
    if any(sheet.record and sheet.record.is_submitted for sheet in course.sheets(ENDING)):
        return None
    due_by = stopped_on + timedelta(DAYS_TO_RECORD_THE_END)
    return Task(ENDING, stopped_on, due_by, "The treatment period ended early: record why")
