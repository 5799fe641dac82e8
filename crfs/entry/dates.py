"""Dates and times as people type them. Each ValueError says what to type instead."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, tzinfo
from typing import Any

from django import forms

from hobit.trial.times import instants_at, show_date

FIRST_YEAR = 1900
LAST_YEAR = 2199
TIME_WITHOUT_DAY = "A time needs a whole date. Add the day, or leave the time blank."
# Only formats with one reading: 03/04/2026 differs between the US and Canada.
_DAY_FORMATS = ("%Y-%m-%d", "%Y/%m/%d", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y")
_MONTH_FORMATS = ("%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y")
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
# The day and the month in either order, then the year.
YEAR_LAST_DAY = re.compile(r"(\d\d?)[/.-](\d\d?)[/.-](\d{4})", re.ASCII)
_TIME = re.compile(r"([01]?\d|2[0-3])[:.h ]?([0-5]\d)(?::([0-5]\d))?", re.ASCII)


class AmbiguousTime(ValueError):
    """The clocks went back, so the time came twice. `options` are labels by UTC offset."""

    def __init__(self, options: dict[str, str]) -> None:
        super().__init__(
            "The clocks went back that night, so this time came twice. Choose which one you mean."
        )
        self.options = options


def parse_date(text: str) -> date:
    with suppress(ValueError):
        # What a date picker sends, read without strptime, which is slow.
        if _ISO_DAY.fullmatch(text) and FIRST_YEAR <= int(text[:4]) <= LAST_YEAR:
            return date.fromisoformat(text)
    if day := _parse_day(text):
        return day
    raise ValueError(f"'{text:.40}' is not a date. Type it as year-month-day, such as 2026-03-14.")


def parse_partial_date(text: str) -> str:
    """Return a day, a month or a year in ISO 8601: 2019-03-14, 2019-03 or 2019."""
    if day := _parse_day(text):
        return day.isoformat()
    if month := _parse_any_format(text, _MONTH_FORMATS):
        return f"{month:%Y-%m}"
    if year := _parse_any_format(text, ("%Y",)):
        return str(year.year)
    raise ValueError(f"'{text:.40}' is not a date. Type as much as is known: 2019, 2019-03 or 2019-03-14.")


def parse_instant(day: str, time_of_day: str, offset: str, zone: tzinfo) -> datetime:
    """Return the instant at which the zone's clocks showed this day and time.

    `offset`, such as -0500, chooses between the two instants of a time that came twice. `day` may also
    hold a whole ISO 8601 time, with or without its offset.
    """
    if not time_of_day and (whole := _parse_iso_datetime(day)):
        if whole.tzinfo:
            return whole.astimezone(UTC)
        wall_clock = whole
    elif not day:
        raise ValueError("Add the date.")
    elif not time_of_day:
        raise ValueError("Add the time.")
    else:
        wall_clock = datetime.combine(parse_date(day), parse_time(time_of_day))

    instants = instants_at(wall_clock, zone)
    if not instants:
        raise ValueError(
            f"There was no {wall_clock:%H:%M} that night: the clocks went forward. Check the time."
        )
    if len(instants) == 1:
        return instants[0]
    for instant in instants:
        if f"{instant.astimezone(zone):%z}" == offset:
            return instant
    raise AmbiguousTime(ambiguous_time_options(wall_clock, zone))


def parse_partial_instant(day: str, time_of_day: str, offset: str, zone: tzinfo) -> str:
    """Return ISO 8601 text only as exact as what was typed: an instant, a day, a month or a year."""
    if not time_of_day and not _parse_iso_datetime(day):
        return parse_partial_date(day)
    if is_month_or_year(day):
        raise ValueError(TIME_WITHOUT_DAY)
    return parse_instant(day, time_of_day, offset, zone).isoformat()


def is_month_or_year(text: str) -> bool:
    return _parse_any_format(text, (*_MONTH_FORMATS, "%Y")) is not None


def ambiguous_time_options(wall_clock: datetime, zone: tzinfo) -> dict[str, str]:
    """Return labels by UTC offset if the clocks showed this time twice, or else nothing."""
    local_times = [instant.astimezone(zone) for instant in instants_at(wall_clock, zone)]
    if len(local_times) < 2:
        return {}
    first, second = local_times
    return {
        f"{first:%z}": f"{first:%H:%M %Z}, before the change",
        f"{second:%z}": f"{second:%H:%M %Z}, after the change",
    }


def parse_time(text: str) -> time:
    if match := _TIME.fullmatch(text):
        hour, minute, second = match.groups(default="0")
        return time(int(hour), int(minute), int(second))
    raise ValueError(f"'{text:.40}' is not a time. Use the 24-hour clock, such as 03:15 or 1740.")


def _parse_iso_datetime(text: str) -> datetime | None:
    with suppress(ValueError):
        whole = datetime.fromisoformat(text)
        # Python would take the 45 of 13.45 for a fraction of a second.
        has_colon_time = re.search(r"\d[T ]\d\d:\d\d", text, re.IGNORECASE)
        if has_colon_time and FIRST_YEAR <= whole.year <= LAST_YEAR:
            return whole.replace(microsecond=0)
    return None


def _parse_day(text: str) -> date | None:
    """Return the day, or None if the text is not one. Raise if it can be read as two different days."""
    match = YEAR_LAST_DAY.fullmatch(text.strip())
    if match is None:
        return _parse_any_format(text, _DAY_FORMATS)
    slashed = "/".join(match.groups())
    month_first = _parse_any_format(slashed, ("%m/%d/%Y",))
    day_first = _parse_any_format(slashed, ("%d/%m/%Y",))
    if month_first and day_first and month_first != day_first:
        raise ValueError(
            f"'{match[0]}' could be {show_date(month_first)} or {show_date(day_first)}. "
            f"Type it as year-month-day: {month_first} or {day_first}."
        )
    return month_first or day_first


def _parse_any_format(text: str, formats: tuple[str, ...]) -> date | None:
    single_spaced = " ".join(text.split())
    for date_format in formats:
        with suppress(ValueError):
            day = datetime.strptime(single_spaced, date_format).replace(tzinfo=UTC).date()
            if FIRST_YEAR <= day.year <= LAST_YEAR:
                return day
    return None


class DayField(forms.CharField):
    """A date on a small form, read as it is on a case report form."""

    widget = forms.TextInput({"type": "date"})

    def clean(self, value: Any) -> date | None:
        text = super().clean(value)
        if not text:
            return None
        try:
            return parse_date(text)
        except ValueError as error:
            raise forms.ValidationError(str(error)) from None
