"""Dates and times as people type them. Each ValueError says what to type instead."""

import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, tzinfo
from typing import Any

from django import forms

from hobit.trial.times import instants_at

FIRST_YEAR, LAST_YEAR = 1900, 2199
TIME_WITHOUT_DAY = "A time needs a whole date. Add the day, or leave the time blank."
# Only spellings with one reading: 03/04/2026 differs between the US and Canada.
_DAYS = ("%Y-%m-%d", "%Y/%m/%d", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y")
_MONTHS = ("%Y-%m", "%Y/%m", "%m/%Y", "%b %Y", "%B %Y")
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_TIME = re.compile(r"([01]?\d|2[0-3])[:.h ]?([0-5]\d)(?::([0-5]\d))?", re.ASCII)


class WhichTime(ValueError):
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
    if day := _first_reading(text, _DAYS):
        return day
    raise ValueError(f"'{text:.40}' is not a date. Type it as year-month-day, such as 2026-03-14.")


def parse_partial_date(text: str) -> str:
    if day := _first_reading(text, _DAYS):
        return day.isoformat()
    if month := _first_reading(text, _MONTHS):
        return f"{month:%Y-%m}"
    if year := _first_reading(text, ("%Y",)):
        return str(year.year)
    raise ValueError(f"'{text:.40}' is not a date. Type as much as is known: 2019, 2019-03 or 2019-03-14.")


def parse_instant(day: str, time_of_day: str, offset: str, zone: tzinfo) -> datetime:
    """`day` may also hold a whole ISO 8601 time, with or without its offset."""
    if not time_of_day and (whole := _whole_iso(day)):
        if whole.tzinfo:
            return whole.astimezone(UTC)
        wall_clock = whole
    elif not day or not time_of_day:
        raise ValueError(f"Add the {'time' if day else 'date'}.")
    else:
        wall_clock = datetime.combine(parse_date(day), parse_time(time_of_day))
    instants = instants_at(wall_clock, zone)
    if not instants:
        raise ValueError(
            f"There was no {wall_clock:%H:%M} that night: the clocks went forward. Check the time."
        )
    if len(instants) == 1:
        return instants[0]
    for each in instants:
        if f"{each.astimezone(zone):%z}" == offset:
            return each
    raise WhichTime(twice_options(wall_clock, zone))


def parse_partial_instant(day: str, time_of_day: str, offset: str, zone: tzinfo) -> str:
    """In ISO 8601, and only as exact as it was typed: an instant, a day, a month or a year."""
    if not time_of_day and not _whole_iso(day):
        return parse_partial_date(day)
    if is_month_or_year(day):
        raise ValueError(TIME_WITHOUT_DAY)
    return parse_instant(day, time_of_day, offset, zone).isoformat()


def is_month_or_year(text: str) -> bool:
    return _first_reading(text, (*_MONTHS, "%Y")) is not None


def twice_options(wall_clock: datetime, zone: tzinfo) -> dict[str, str]:
    local = [each.astimezone(zone) for each in instants_at(wall_clock, zone)]
    if len(local) < 2:
        return {}
    return {
        f"{each:%z}": f"{each:%H:%M %Z}, {when} the change"
        for each, when in zip(local, ("before", "after"), strict=True)
    }


def parse_time(text: str) -> time:
    if match := _TIME.fullmatch(text):
        return time(int(match[1]), int(match[2]), int(match[3] or 0))
    raise ValueError(f"'{text:.40}' is not a time. Use the 24-hour clock, such as 03:15 or 1740.")


def _whole_iso(text: str) -> datetime | None:
    with suppress(ValueError):
        whole = datetime.fromisoformat(text)
        # Python would take the 45 of 13.45 for a fraction of a second.
        if re.search(r"\d[T ]\d\d:\d\d", text, re.IGNORECASE) and FIRST_YEAR <= whole.year <= LAST_YEAR:
            return whole.replace(microsecond=0)
    return None


def _first_reading(text: str, spellings: tuple[str, ...]) -> date | None:
    for spelling in spellings:
        with suppress(ValueError):
            day = datetime.strptime(" ".join(text.split()), spelling).replace(tzinfo=UTC).date()
            if FIRST_YEAR <= day.year <= LAST_YEAR:
                return day
    return None


class DayField(forms.CharField):
    """A date on a small form, read as it is on a case report form."""

    widget = forms.TextInput({"type": "date"})

    def clean(self, value: Any) -> date | None:
        try:
            return parse_date(text) if (text := super().clean(value)) else None
        except ValueError as error:
            raise forms.ValidationError(str(error)) from None
