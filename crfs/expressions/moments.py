"""Reads values as moments. A moment is a date, or an instant (an aware datetime)."""

import re
from datetime import UTC, date, datetime, time, tzinfo

from crfs.expressions.values import Value

_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_WALL_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?", re.ASCII)


def as_moment(value: Value, zone: tzinfo) -> date | None:
    """Return a value as a date or an instant in UTC, or None if it is neither.

    Instants are converted to UTC because Python compares and subtracts times in one zone by their wall
    clocks, which is wrong across a clock change. Text is read as a time in `zone`.
    """
    try:
        if isinstance(value, datetime):
            return value.astimezone(UTC)
        if isinstance(value, date):
            return value
        if isinstance(value, str) and _DATE.fullmatch(value):
            return date.fromisoformat(value)
        if isinstance(value, str) and _WALL_TIME.fullmatch(value):
            return from_wall_time(datetime.fromisoformat(value), zone)
    except (OverflowError, ValueError):
        pass
    return None


def from_wall_time(wall_time: datetime, zone: tzinfo) -> datetime | None:
    """Return the instant at which the zone's clocks show this time.

    Return None if a clock change skips or repeats the time, since any choice would be a guess.
    """
    with_earlier_offset = wall_time.replace(tzinfo=zone, fold=0).astimezone(UTC)
    with_later_offset = wall_time.replace(tzinfo=zone, fold=1).astimezone(UTC)
    if with_earlier_offset != with_later_offset:
        return None
    return with_earlier_offset


def site_date(moment: date, zone: tzinfo) -> date:
    """Return the date of a moment in the site's time zone."""
    if isinstance(moment, datetime):
        return moment.astimezone(zone).date()
    return moment


def instant(moment: date, zone: tzinfo) -> datetime:
    """Return a moment as an instant. A date stands for the start of that day at the site."""
    if isinstance(moment, datetime):
        return moment
    return datetime.combine(moment, time(), zone).astimezone(UTC)
