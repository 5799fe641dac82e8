"""The monitoring readings of a subject, hourly and in the chamber, each with its time."""

from datetime import UTC, datetime, timedelta

from crfs.casebooks.casebook import Sheet
from crfs.definitions.schema import Group
from hobit.clinical.burden import Reading
from treatment.course import Course
from treatment.fields import HOURLY
from treatment.observations import number_from

# A start and an end, both inclusive.
Period = tuple[datetime, datetime]
ALWAYS = (datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC))


def readings(course: Course, name: str, period: Period = ALWAYS) -> list[Reading]:
    """Return a measure's hourly and chamber readings together, in order of time."""
    return sorted(hourly_readings(course, name, period) + _chamber_readings(course, name, period))


def hourly_readings(course: Course, name: str, period: Period = ALWAYS) -> list[Reading]:
    """Return a measure's readings from the hourly forms."""
    start, end = period
    series = []
    for sheet in course.sheets(HOURLY):
        grid = _grid_with(sheet, name)
        if grid is None:
            continue
        hours = sheet.hours(grid)
        if not hours or hours[0] > end or hours[-1] < start:
            continue
        for row, hour in sheet.hours_by_row(grid).items():
            if start <= hour <= end:
                value = number_from(sheet.value(name, row))
                if value is not None:
                    series.append((hour, value))
    return series


def _chamber_readings(course: Course, name: str, period: Period) -> list[Reading]:
    """Return a measure's readings from the session forms. Each is a mean, timed at the middle of its row."""
    start, end = period
    field_name = f"chamber_{name}"
    series = []
    for began, session in course.given:
        sheet = session.sheet
        grid = _grid_with(sheet, field_name)
        if grid is None or began > end:
            continue
        rows = sheet.rows(grid)
        row_length = timedelta(minutes=grid.period_minutes)
        if began + row_length * len(rows) < start:
            continue
        at = began + row_length / 2
        for row in rows:
            if start <= at <= end:
                value = number_from(sheet.value(field_name, row))
                if value is not None:
                    series.append((at, value))
            at += row_length
    return series


def _grid_with(sheet: Sheet, field_name: str) -> Group | None:
    """Return the group that has this field, or None if the sheet's version of the form has no such column."""
    field = sheet.form.by_name.get(field_name)
    if field is None or not field.group:
        return None
    return sheet.form.groups_by_name[field.group]
