"""What a stored value means to an expression, and how it reads to a person."""

from calendar import monthrange
from datetime import date, datetime, tzinfo
from decimal import ROUND_HALF_UP, Context, Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from crfs.definitions.schema import MISSING_REASONS, Field
from crfs.expressions import Value
from crfs.expressions.moments import site_date
from hobit.trial.times import show_date, show_instant

Values = dict[str, Any]
FULL_DATE_LENGTH = len("2026-12-31")
DATED = ("date", "partial_date", "datetime")
_ROOMY = Context(prec=120)
_THREE_DIGITS = Context(prec=3)


class Days(NamedTuple):
    """The first and the last day that a date can stand for."""

    first: date
    last: date


def missing_reason(stored: Any) -> str | None:
    return stored.get("missing") if isinstance(stored, dict) else None


def data_keys(values: Values) -> set[str]:
    """The cells that hold a value or a missing reason, but for those of removed rows."""
    # Only the mark of a row is true or false.
    removed = tuple(f"{key}." for key, value in values.items() if value is False)
    cells = {key for key, value in values.items() if value is not True and value is not False}
    return {key for key in cells if not key.startswith(removed)} if removed else cells


def meaning(field: Field, stored: Any, code: str | None = None) -> Value:
    """Numbers come in the field's main unit. A month or a year is unknown, as is all that derives from it."""
    if stored is None or missing_reason(stored):
        return None
    match field.type:
        case "decimal" if field.other_units:
            return Decimal(stored["value"]) / Decimal(str(field.units[stored["unit"]]))
        case "integer" | "decimal":
            return Decimal(stored)
        case "datetime" if len(stored) > FULL_DATE_LENGTH:
            return datetime.fromisoformat(stored)
        case "date" | "partial_date" | "datetime":
            return date.fromisoformat(stored) if len(stored) == FULL_DATE_LENGTH else None
        case "choices":
            return Decimal(code in stored)
    return str(stored)


def lacks_day(field: Field, stored: Any) -> bool:
    """Whether this is a date that is known only to the month or the year."""
    return field.type in DATED and isinstance(stored, str) and len(stored) < FULL_DATE_LENGTH


def possible_days(field: Field, stored: Any, zone: tzinfo) -> Days | None:
    """At the site. None if the value is blank, missing or not a date."""
    if lacks_day(field, stored):
        return _days_of_period(stored)
    when = meaning(field, stored)
    if not isinstance(when, date):
        return None
    day = site_date(when, zone)
    return Days(day, day)


def _days_of_period(period: str) -> Days:
    """Of a month such as 2026-12, or of a year."""
    year, _, month = period.partition("-")
    first = date(int(year), int(month or 1), 1)
    last_month = int(month or 12)
    _, length = monthrange(first.year, last_month)
    return Days(first, date(first.year, last_month, length))


def earliest_moment(field: Field, stored: Any) -> date | None:
    """The earliest date or instant that the value can stand for. None if it is not a date at all."""
    if lacks_day(field, stored):
        return _days_of_period(stored).first
    when = meaning(field, stored)
    return when if isinstance(when, date) else None


def show(field: Field, stored: Any, zone: tzinfo) -> str:
    if stored is None:
        return ""
    if reason := missing_reason(stored):
        return MISSING_REASONS[reason]
    match field.type:
        case "decimal" if field.other_units:
            return f"{stored['value']} {stored['unit']}"
        case "integer" | "decimal":
            return f"{stored} {field.unit}".strip()
        case _ if lacks_day(field, stored):
            return f"{_days_of_period(stored).first:%b %Y}" if "-" in stored else str(stored)
        case "choices":
            return "; ".join(field.options.get(code, code) for code in stored)
    return show_result(field, meaning(field, stored), zone)


def show_result(field: Field, value: Value, zone: tzinfo) -> str:
    match value:
        case None | tuple():
            return ""
        case bool():
            return "Yes" if value else "No"
        case datetime():
            return show_instant(value, zone)
        case date():
            return show_date(value)
        case Decimal():
            text = f"{value.quantize(Decimal(1).scaleb(-field.places), ROUND_HALF_UP, _ROOMY):f}"
            label = field.options.get(text)
            return f"{text}: {label}" if label else f"{text} {field.unit}".strip()
    return field.options.get(value, value)


def bounds_in(field: Field, bounds: list[float], unit: str) -> tuple[Decimal, Decimal]:
    """In another unit they are rounded, and values are checked against the rounded ends that are shown."""
    low, high = bounds
    return _converted(low, high, None if unit == field.unit else field.units[unit])


@lru_cache(maxsize=4096)
def _converted(low: float, high: float, factor: float | None) -> tuple[Decimal, Decimal]:
    ends = [Decimal(str(low)), Decimal(str(high))]
    if factor is not None:
        ends = [_THREE_DIGITS.multiply(end, Decimal(str(factor))) for end in ends]
    return ends[0].normalize(), ends[1].normalize()


def show_bounds(field: Field, bounds: list[float], unit: str) -> str:
    low, high = bounds_in(field, bounds, unit)
    return f"{low:f} to {high:f} {unit}".strip()
