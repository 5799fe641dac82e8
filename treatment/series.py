"""The monitoring readings of a subject, hourly and in the chamber, each with its time."""

from collections.abc import Callable
from datetime import datetime, timedelta

from hobit.clinical.burden import Reading
from treatment.course import Course, number_from
from treatment.fields import HOURLY

Wanted = Callable[[datetime], bool]


def hourly_readings(course: Course, name: str, wanted: Wanted = lambda at: True) -> list[Reading]:
    readings = []
    for sheet in course.sheets(HOURLY):
        if (field := sheet.form.by_name.get(name)) and field.group:
            group = sheet.form.groups_by_name[field.group]
            for hour, row in zip(sheet.hours(group), sheet.rows(group), strict=False):
                if wanted(hour) and (value := number_from(sheet.value(name, row))) is not None:
                    readings.append((hour, value))
    return readings


def readings(course: Course, name: str, wanted: Wanted = lambda at: True) -> list[Reading]:
    """A mean in the chamber is placed at the middle of its period."""
    found = hourly_readings(course, name, wanted)
    for began, session in course.given:
        sheet = session.sheet
        if (field := sheet.form.by_name.get(f"chamber_{name}")) and field.group:
            group = sheet.form.groups_by_name[field.group]
            for index, row in enumerate(sheet.rows(group)):
                at = began + timedelta(minutes=(index + 0.5) * group.period_minutes)
                if wanted(at) and (value := number_from(sheet.value(field.name, row))) is not None:
                    found.append((at, value))
    return sorted(found)
