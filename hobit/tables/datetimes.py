"""Reads a column of dates and times, however a spreadsheet or a bedside monitor spelled them."""

import calendar
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone

from hobit.tables.errors import TableError, shorten
from hobit.tables.table import Row

_FULL_MONTHS = {calendar.month_name[number].casefold(): number for number in range(1, 13)}
_SHORT_MONTHS = {calendar.month_abbr[number].casefold(): number for number in range(1, 13)}
_MONTHS = _FULL_MONTHS | _SHORT_MONTHS | {"sept": 9}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_COMPACT_DATE = re.compile(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?!\d)")
# SAS joins the time with a colon. A date cell can show a midnight of its own, before the time's cell.
_BEFORE_THE_TIME = re.compile(r"(?<=[a-z]\d{4}):|[t ]0?0:00(?::00)? (?=\d)")
# The three parts of a date, in any order. `_date` decides which is the day, the month and the year.
_DATE = re.compile(
    r"(?P<first>\d{1,4}|[a-z]{3,9})[ ./-]?"
    r"(?P<second>(?<=\D)\d{1,2}|[a-z]{3,9})(?:[ ./-]|, ?|(?<=[a-z]))"
    r"(?P<third>\d{1,4})(?![\d:h])"
)
_TIME = re.compile(
    r"(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>z|utc|[+-](?:0\d|1[0-4])(?::?[0-5]\d)?)?"
)
# Two-digit years below this are in this century.
_CENTURY_TURNS = 50


@dataclass(frozen=True)
class ParsedDateTime:
    """A date, a time of day, or both. The time has a zone only if the text gave one."""

    day: date | None
    clock: time | None


def read_datetimes(
    rows: Sequence[Row], columns: Sequence[str], expected: Collection[date] = ()
) -> list[ParsedDateTime]:
    """Read a date, a time or both from each row, with the texts of `columns` joined.

    Whether 03/04 is in March or April is decided by the whole column, or else by the `expected` dates.
    """
    texts = [_joined_text(row, columns) for row in rows]
    month_first = [_parse_or_none(text, day_first=False) for text in texts]
    day_first = [_parse_or_none(text, day_first=True) for text in texts]

    def error_at(index: int, problem: str) -> TableError:
        message = f"'{shorten(texts[index])}' {problem} Write it as 2026-03-14 15:00."
        return rows[index].error(columns[0], message)

    for index in range(len(rows)):
        if month_first[index] is None and day_first[index] is None:
            raise error_at(index, "is not a date and time.")

    # An order that cannot read every row is ruled out.
    read_month_first = [parsed for parsed in month_first if parsed]
    read_day_first = [parsed for parsed in day_first if parsed]
    if len(read_month_first) < len(rows):
        if len(read_day_first) < len(rows):
            raise error_at(month_first.index(None), "has the day first, but another row has the month first.")
        return read_day_first
    if len(read_day_first) < len(rows):
        return read_month_first

    # Both orders read every row, so the one that gives more of the expected dates wins.
    month_first_hits = sum(parsed.day in expected for parsed in read_month_first)
    day_first_hits = sum(parsed.day in expected for parsed in read_day_first)
    if day_first_hits > month_first_hits:
        return read_day_first
    if day_first_hits == month_first_hits:
        for index in range(len(rows)):
            if month_first[index] != day_first[index]:
                raise error_at(index, "could have the day or the month first.")
    return read_month_first


def _joined_text(row: Row, columns: Sequence[str]) -> str:
    """Return the cells as one text, in lower case and with single spaces."""
    text = " ".join(row.text(column) for column in columns)
    return " ".join(text.casefold().split())


def _parse_or_none(text: str, *, day_first: bool) -> ParsedDateTime | None:
    try:
        return _parse(text, day_first)
    except (ValueError, KeyError, OverflowError):
        return None


def _parse(text: str, day_first: bool) -> ParsedDateTime | None:
    text = _WEEKDAY.sub("", text)
    text = _COMPACT_DATE.sub(r"\1-\2-\3", text)
    text = _BEFORE_THE_TIME.sub(" ", text)
    day = None
    date_match = _DATE.match(text)
    if date_match:
        day = _date(date_match["first"], date_match["second"], date_match["third"], day_first)
        text = text[date_match.end() :].lstrip(" t,")
    if day and not text:
        return ParsedDateTime(day, None)
    time_match = _TIME.fullmatch(text)
    if time_match:
        return _with_time(day, time_match)
    return None


def _date(first: str, second: str, third: str, day_first: bool) -> date:
    if len(first) == 4 and first.isdigit():
        return date(_year(first), _month(second), int(third))
    if second.isalpha() or (day_first and first.isdigit()):
        return date(_year(third), _month(second), int(first))
    return date(_year(third), _month(first), int(second))


def _year(text: str) -> int:
    year = int(text)
    if len(text) not in (2, 4) or 100 <= year < 1900:
        raise ValueError(text)
    if year < _CENTURY_TURNS:
        return 2000 + year
    if year < 100:
        return 1900 + year
    return year


def _month(text: str) -> int:
    if text.isalpha():
        return _MONTHS[text]
    return int(text)


def _with_time(day: date | None, match: re.Match[str]) -> ParsedDateTime:
    """Add the matched time to the day. 24:00 is the next day's 00:00."""
    hour = int(match["hour"])
    minute = int(match["minute"] or 0)
    second = int(match["second"] or 0)
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError(hour)
        hour %= 12
        if match["half"] == "p":
            hour += 12
    if hour * 60 + minute > 24 * 60:
        raise ValueError(hour)
    # Round to the nearest minute, because a spreadsheet's sums leave times such as 02:59:59.999.
    if second >= 30:
        minute += 1
    midnight = datetime.combine(day or date.min, time(), _zone(match["zone"]))
    instant = midnight + timedelta(hours=hour, minutes=minute)
    return ParsedDateTime(instant.date() if day else None, instant.timetz())


def _zone(text: str | None) -> timezone | None:
    if not text:
        return None
    if text in ("z", "utc"):
        return UTC
    hours = int(text[1:3])
    minutes = int(text[3:].lstrip(":") or 0)
    offset = timedelta(hours=hours, minutes=minutes)
    if text.startswith("-"):
        return timezone(-offset)
    return timezone(offset)
