"""Oxygen toxicity units since randomization: in sessions, and from the hourly FiO2 outside them."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from hobit.clinical.burden import HOUR
from hobit.clinical.oxygen import steady_otu
from treatment.course import Course
from treatment.series import hourly_readings

MINUTE = timedelta(minutes=1)


@dataclass(frozen=True)
class Exposure:
    """A subject's oxygen toxicity units, and how much data they are based on."""

    in_sessions: float
    between_sessions: float
    hours_of_fio2: float
    # Sessions that began but lack the numbers to work out their units.
    incomplete_sessions: int

    @property
    def total(self) -> float:
        return self.in_sessions + self.between_sessions


def exposure_of(course: Course) -> Exposure:
    """Add up a subject's oxygen exposure from randomization until now.

    An hourly FiO2 reading stands for the hour that follows it, less any time in a session. A reading that
    was taken during a session is ignored.
    """
    now = course.casebook.now
    units_between_sessions = 0.0
    minutes_of_fio2 = 0.0
    for hour, fio2_percent in hourly_readings(course, "fio2"):
        if any(began <= hour < ended for began, ended in course.spans):
            continue
        start = max(hour, course.assignment.randomized_at)
        end = min(hour + HOUR, now)
        minutes = _time_outside(course.spans, start, end) / MINUTE
        units_between_sessions += steady_otu(fio2_percent / 100, minutes)
        minutes_of_fio2 += minutes

    session_units = [session.otu for began, session in course.given if began <= now]
    return Exposure(
        in_sessions=sum(units for units in session_units if units),
        between_sessions=units_between_sessions,
        hours_of_fio2=minutes_of_fio2 / 60,
        incomplete_sessions=session_units.count(None),
    )


def _time_outside(spans: list[tuple[datetime, datetime]], start: datetime, end: datetime) -> timedelta:
    """Return how much of the time from `start` to `end` is in none of the spans, which must be sorted."""
    outside = timedelta()
    counted_until = start
    for began, ended in spans:
        gap_ends = min(began, end)
        if gap_ends > counted_until:
            outside += gap_ends - counted_until
        counted_until = max(counted_until, ended)
    if end > counted_until:
        outside += end - counted_until
    return outside
