"""Calculates deadlines, in hours or in the sponsor's working days."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import holidays

from adverse_events.definition import Clocks

SATURDAY = 5


def hours_later(start: datetime, hours: int) -> datetime:
    """Return the instant this many real hours later. Weekends count, and daylight saving changes nothing."""
    return start.astimezone(UTC) + timedelta(hours=hours)


def after_working_days(start: datetime, days: int, rules: Clocks, zone: ZoneInfo | None = None) -> datetime:
    """Return the end of the last of these working days. The day of `start` does not count.

    The holidays are always the sponsor's. The days end at midnight in `zone`, or else at the sponsor.
    """
    zone = zone or rules.sponsor_zone
    public_holidays = holidays.country_holidays(rules.sponsor_country)
    day = start.astimezone(zone).date()
    days_left = days
    while days_left:
        day += timedelta(days=1)
        is_working_day = day.weekday() < SATURDAY and day not in public_holidays and day not in rules.days_off
        if is_working_day:
            days_left -= 1
    return end_of(day, zone)


def start_of(day: date, zone: ZoneInfo) -> datetime:
    """Return the first instant of a day in this time zone, in UTC."""
    return datetime.combine(day, time(), zone).astimezone(UTC)


def end_of(day: date, zone: ZoneInfo) -> datetime:
    """Return the last second of a day in this time zone, in UTC."""
    return datetime.combine(day, time(23, 59, 59), zone).astimezone(UTC)
