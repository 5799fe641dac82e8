"""The measures that come from a subject's course of treatment: burdens, holds, the dose and the end."""

from datetime import timedelta
from functools import lru_cache

from crfs.casebooks.casebook import Casebook
from hobit.clinical.burden import Burden, Reading, burden
from treatment import plan
from treatment.course import END_OF_TIME, Course, course_of
from treatment.exposure import exposure_of
from treatment.fields import LUNGS
from treatment.holds import held_at
from treatment.observations import observations_on
from treatment.series import readings

UNRECORDED = (plan.Status.NOT_RECORDED, plan.Status.UNFINISHED, plan.Status.LATE)


# A cut takes all of one casebook's measures before the next's, and many of them share this work.
@lru_cache(maxsize=1)
def shared_course(casebook: Casebook) -> Course | None:
    return course_of(casebook)


@lru_cache(maxsize=2)
def _total_burden(course: Course, *, is_pressure: bool) -> Burden | None:
    rule = course.rule
    if is_pressure:
        series = readings(course, "icp")
        threshold = rule.icp_threshold
    else:
        series = readings(course, "pbto2")
        threshold = rule.hypoxia_threshold
    return burden(series, threshold, above=is_pressure, longest_gap=timedelta(hours=rule.longest_gap_hours))


def burden_of(casebook: Casebook, kind: str) -> float | None:
    """Return the burden of high ICP or of brain hypoxia, or the hours that it is measured over.

    The area and the share are relative to the time monitored, so that longer monitoring does not look worse.
    The chamber's readings count, or the hours covered would fall with the length of an arm's dives.
    """
    course = shared_course(casebook)
    if course is None:
        return None
    reading, _, quantity = kind.partition("_")
    total = _total_burden(course, is_pressure=reading == "icp")
    if total is None:
        return None
    quantities = {
        "area": 24 * total.area / total.hours_covered,
        "share": 100 * total.hours_past / total.hours_covered,
        "hours": total.hours_past,
        "covered": total.hours_covered,
    }
    return quantities[quantity]


def met_a_hold(casebook: Casebook, *, twice: bool) -> bool | None:
    """Return whether the readings started a hold or, with `twice`, one that ends treatment.

    The checks before a session are left out, because control has none. With no reading, return None.
    """
    course = shared_course(casebook)
    if course is None:
        return None
    answers = []
    for hold in course.rule.holds:
        series: list[Reading] = []
        for sheet in course.sheets(LUNGS):
            entered_at = sheet.record.saved_at if sheet.record else casebook.now
            series += observations_on(sheet, hold.fields, default_time=entered_at)
        if not series:
            continue
        if not twice:
            answers.append(any(value > hold.hold_above for _, value in series))
        elif hold.second_time_ends:
            active = held_at(hold, series, END_OF_TIME)
            answers.append(active is not None and active.ends_treatment)
    return any(answers) if answers else None


def dose_of(casebook: Casebook) -> float | None:
    """Return the total oxygen toxicity units, or None until treatment has ended and is all recorded."""
    course = shared_course(casebook)
    if course is None or not course.has_ended:
        return None
    if any(session.status in UNRECORDED for session in plan.plan_of(course)):
        return None
    exposure = exposure_of(course)
    if exposure.incomplete_sessions or not exposure.hours_of_fio2:
        return None
    return exposure.total


def ran_to_its_end(casebook: Casebook) -> bool | None:
    """Return whether treatment lasted its planned days, or None if it goes on or the arm has none."""
    course = shared_course(casebook)
    if course is None or not course.arm.has_sessions or not course.has_ended:
        return None
    # Only the planned end, and one by an order about the arm, come from no record.
    return course.ending.origin is None and not was_ended_by_order(casebook)


def was_ended_by_order(casebook: Casebook) -> bool:
    """Return whether the arm's closing cost the subject the end of their course, which is now over."""
    course = shared_course(casebook)
    if course is None or not course.has_ended or course.ending.origin is not None:
        return False
    if any(session.number == course.rule.sessions for _, session in course.given):
        return False
    return course.ending.is_by_order or course.closure_at(course.ending.at) is not None
