"""A column of dates and times, however a spreadsheet or a monitor spelled them."""

import calendar
import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone

from hobit.tables.errors import shorten
from hobit.tables.table import Row

_MONTHS = {
    names[number].casefold(): number
    for names in (calendar.month_name, calendar.month_abbr)
    for number in range(1, 13)
} | {"sept": 9}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_COMPACT_DATE = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?!\d)")
# SAS joins the time with a colon. A date cell can show a midnight of its own, before the time's cell.
_BEFORE_THE_TIME = re.compile(r"(?<=[a-z]\d{4}):|[t ]0?0:00(?::00)? (?=\d)")
_DATE = re.compile(
    r"(?P<a>\d{1,4}|[a-z]{3,9})[ ./-]?"
    r"(?P<b>(?<=\D)\d{1,2}|[a-z]{3,9})(?:[ ./-]|, ?|(?<=[a-z]))"
    r"(?P<c>\d{1,4})(?![\d:h])"
)
_TIME = re.compile(
    r"(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>z|utc|[+-](?:0\d|1[0-4])(?::?[0-5]\d)?)?"
)
# Two-digit years below this are in this century.
_CENTURY_TURNS = 50


@dataclass(frozen=True)
class Moment:
    day: date | None
    clock: time | None


def read_moments(
    rows: Sequence[Row], columns: Sequence[str], expected: Collection[date] = ()
) -> list[Moment]:
    """One for each row, from the columns' texts joined: a date, a time, or both.

    Whether 03/04 is March or April is settled by the whole column, or else by the `expected` dates.
    """
    texts = [" ".join(" ".join(row.text(column) for column in columns).casefold().split()) for row in rows]
    readings = [[_moment(text, day_first) for text in texts] for day_first in (False, True)]

    def complain(is_culprit: Callable[[Moment | None, Moment | None], bool], message: str) -> None:
        for row, text, one, other in zip(rows, texts, *readings, strict=True):
            if is_culprit(one, other):
                raise row.error(columns[0], f"'{shorten(text)}' {message} Write it as 2026-03-14 15:00.")

    complain(lambda one, other: not (one or other), "is not a date and time.")
    whole = [[each for each in reading if each] for reading in readings if all(reading)]
    if not whole:
        complain(lambda one, other: not one, "has the day first, but another row has the month first.")
    if len(whole) == 1 or whole[0] == whole[1]:
        return whole[0]
    fits = [sum(each.day in expected for each in reading) for reading in whole]
    if fits[0] == fits[1]:
        complain(lambda one, other: one != other, "could have the day or the month first.")
    return whole[fits.index(max(fits))]


def _moment(text: str, day_first: bool) -> Moment | None:
    with suppress(ValueError, KeyError, OverflowError):
        day, text = None, _BEFORE_THE_TIME.sub(" ", _COMPACT_DATE.sub(r"\1-\2-\3", _WEEKDAY.sub("", text)))
        if match := _DATE.match(text):
            day, text = (
                _date(match["a"], match["b"], match["c"], day_first),
                text[match.end() :].lstrip(" t,"),
            )
        if not text:
            return Moment(day, None) if day else None
        if match := _TIME.fullmatch(text):
            return _at(day, match)
    return None


def _date(a: str, b: str, c: str, day_first: bool) -> date:
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    elif b.isalpha() or (day_first and a.isdigit()):
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    if len(year) not in (2, 4) or 100 <= int(year) < 1900:
        raise ValueError(year)
    century = 0 if int(year) >= 100 else 2000 if int(year) < _CENTURY_TURNS else 1900
    return date(century + int(year), _MONTHS[month] if month.isalpha() else int(month), int(day))


def _at(day: date | None, match: re.Match[str]) -> Moment:
    """To the nearest minute, since a spreadsheet's sums leave 02:59:59.999. 24:00 is the next day's 00:00."""
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(hour)
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    if hour * 60 + minute > 24 * 60:
        raise ValueError(hour)
    since_midnight = timedelta(hours=hour, minutes=minute + (int(match["second"] or 0) >= 30))
    moment = datetime.combine(day or date.min, time(), _zone(match["zone"])) + since_midnight
    return Moment(moment.date() if day else None, moment.timetz())


def _zone(text: str | None) -> timezone | None:
    if not text or text[0] not in "+-":
        return UTC if text else None
    offset = timedelta(hours=int(text[1:3]), minutes=int(text[3:].lstrip(":") or 0))
    return timezone(offset if text[0] == "+" else -offset)
