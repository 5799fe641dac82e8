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
# Enough digits to round the largest number that an expression can give to any number of places.
_WIDE_PRECISION = Context(prec=120)
_THREE_DIGITS = Context(prec=3)


class DayRange(NamedTuple):
    """The first and the last day that a date can stand for."""

    first: date
    last: date


def missing_reason(stored: Any) -> str | None:
    """Return the code of the reason why a value is missing, or None if it is not marked missing."""
    if isinstance(stored, dict):
        return stored.get("missing")
    return None


def data_keys(values: Values) -> set[str]:
    """Return the keys of the cells that hold a value or a missing reason, except in removed rows."""
    # A boolean is never a cell's value. It marks a row as kept (true) or removed (false).
    cell_keys = {key for key, value in values.items() if value is not True and value is not False}
    removed_prefixes = tuple(f"{key}." for key, value in values.items() if value is False)
    if not removed_prefixes:
        return cell_keys
    return {key for key in cell_keys if not key.startswith(removed_prefixes)}


def expression_value(field: Field, stored: Any, code: str | None = None) -> Value:
    """Convert a stored value to the value that an expression sees.

    A number comes in the field's main unit. A date without a day is blank, like a missing value. A multiple
    choice gives 1 if the box `code` is checked, and otherwise 0.
    """
    if stored is None or missing_reason(stored):
        return None
    match field.type:
        case "decimal" if field.other_units:
            factor = field.units[stored["unit"]]
            return Decimal(stored["value"]) / Decimal(str(factor))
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


def possible_days(field: Field, stored: Any, zone: tzinfo) -> DayRange | None:
    """Return the days at the site that a value can stand for, or None if it is not a date."""
    if lacks_day(field, stored):
        return _days_of_period(stored)
    moment = expression_value(field, stored)
    if not isinstance(moment, date):
        return None
    day = site_date(moment, zone)
    return DayRange(day, day)


def _days_of_period(period: str) -> DayRange:
    """Return the first and last days of a month such as "2026-12", or of a year such as "2026"."""
    year_text, _, month_text = period.partition("-")
    year = int(year_text)
    if not month_text:
        return DayRange(date(year, 1, 1), date(year, 12, 31))
    month = int(month_text)
    _, month_length = monthrange(year, month)
    return DayRange(date(year, month, 1), date(year, month, month_length))


def earliest_moment(field: Field, stored: Any) -> date | None:
    """Return the earliest date or instant that a value can stand for, or None if it is not a date."""
    if lacks_day(field, stored):
        return _days_of_period(stored).first
    moment = expression_value(field, stored)
    return moment if isinstance(moment, date) else None


def show(field: Field, stored: Any, zone: tzinfo) -> str:
    """Return a stored value as a person reads it."""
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
            return _show_period(stored)
        case "choices":
            return "; ".join(field.options.get(code, code) for code in stored)
    return show_result(field, expression_value(field, stored), zone)


def _show_period(period: str) -> str:
    is_year = "-" not in period
    if is_year:
        return period
    return f"{_days_of_period(period).first:%b %Y}"


def show_result(field: Field, value: Value, zone: tzinfo) -> str:
    """Return the result of a calculation or of `expression_value` as a person reads it."""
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
            return _show_number(field, value)
    return field.options.get(value, value)


def _show_number(field: Field, number: Decimal) -> str:
    """Round a number to the field's places, and add its label if it has one, or else the unit."""
    last_place = Decimal(1).scaleb(-field.places)
    rounded = number.quantize(last_place, ROUND_HALF_UP, _WIDE_PRECISION)
    text = f"{rounded:f}"
    label = field.options.get(text)
    if label:
        return f"{text}: {label}"
    return f"{text} {field.unit}".strip()


def bounds_in(field: Field, bounds: list[float], unit: str) -> tuple[Decimal, Decimal]:
    """Convert a field's range or limits to one of its units.

    Converted bounds are rounded to three digits, so a value is checked against exactly what is shown.
    """
    low, high = bounds
    factor = None if unit == field.unit else field.units[unit]
    return _convert_bounds(low, high, factor)


@lru_cache(maxsize=4096)
def _convert_bounds(low: float, high: float, factor: float | None) -> tuple[Decimal, Decimal]:
    # Going through str keeps 0.1 from becoming the float's long binary expansion.
    lower = Decimal(str(low))
    upper = Decimal(str(high))
    if factor is not None:
        multiplier = Decimal(str(factor))
        lower = _THREE_DIGITS.multiply(lower, multiplier)
        upper = _THREE_DIGITS.multiply(upper, multiplier)
    return lower.normalize(), upper.normalize()


def show_bounds(field: Field, bounds: list[float], unit: str) -> str:
    low, high = bounds_in(field, bounds, unit)
    return f"{low:f} to {high:f} {unit}".strip()
