"""The monitoring readings of a subject, hourly and in the chamber, each with its time."""

from datetime import UTC, datetime, timedelta

from hobit.clinical.burden import Reading
from treatment.course import Course, number_from
from treatment.fields import HOURLY

# Both ends are inside it.
Period = tuple[datetime, datetime]
ALWAYS = datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC)


def hourly_readings(course: Course, name: str, period: Period = ALWAYS) -> list[Reading]:
    start, end = period
    readings = []
    for sheet in course.sheets(HOURLY):
        if (field := sheet.form.by_name.get(name)) and field.group:
            hours = sheet.hours_by_row(sheet.form.groups_by_name[field.group])
            if not hours or next(iter(hours.values())) > end or next(reversed(hours.values())) < start:
                continue
            for row, hour in hours.items():
                if start <= hour <= end and (value := number_from(sheet.value(name, row))) is not None:
                    readings.append((hour, value))
    return readings


def readings(course: Course, name: str, period: Period = ALWAYS) -> list[Reading]:
    """A mean in the chamber is placed at the middle of its period."""
    start, end = period
    found = hourly_readings(course, name, period)
    for began, session in course.given:
        sheet = session.sheet
        if began <= end and (field := sheet.form.by_name.get(f"chamber_{name}")) and field.group:
            group = sheet.form.groups_by_name[field.group]
            step, rows = timedelta(minutes=group.period_minutes), sheet.rows(group)
            if began + step * len(rows) < start:
                continue
            at = began + step / 2
            for row in rows:
                if start <= at <= end and (value := number_from(sheet.value(field.name, row))) is not None:
                    found.append((at, value))
                at += step
    return sorted(found)
