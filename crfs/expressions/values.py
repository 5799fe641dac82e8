"""What expressions compute with, and where the values come from."""

import re
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from decimal import ROUND_HALF_EVEN, Context, Decimal, DivisionByZero, InvalidOperation, Overflow
from typing import Protocol, TypeAlias

# None is a blank. A tuple is a column: one value for each row of a group, or each record of a form.
Value: TypeAlias = bool | Decimal | str | date | datetime | tuple["Value", ...] | None

# Fixed here so that no result depends on the calling thread's decimal settings.
ARITHMETIC = Context(
    prec=34, rounding=ROUND_HALF_EVEN, Emax=99, Emin=-99, traps=[DivisionByZero, InvalidOperation, Overflow]
)

# Stricter than Decimal(), which would read the codes 'nan', '1e5' and '1_2' as numbers.
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)")


@dataclass(frozen=True)
class Reference:
    """`[field]`, `[visit][field]`, or `[field(code)]` for one box of a multiple choice."""

    field: str
    visit: str | None = None
    code: str | None = None

    def __str__(self) -> str:
        visit = f"[{self.visit}]" if self.visit else ""
        code = f"({self.code})" if self.code else ""
        return f"{visit}[{self.field}{code}]"


class Scope(Protocol):
    """The data and the clock that an expression sees."""

    @property
    def now(self) -> datetime:
        """The current time, as an aware datetime."""

    @property
    def zone(self) -> tzinfo:
        """The site's time zone."""

    def value(self, reference: Reference, /) -> Value:
        """Return a field's value: None for a blank, and a tuple for a column of a repeating group."""


def truth(value: Value) -> bool | None:
    """Read a value as a condition: zero is false, any other number true, and anything else None."""
    if value is None or isinstance(value, bool):
        return value
    number = as_number(value)
    return None if number is None else number != 0


def as_number(value: Value) -> Decimal | None:
    """Return a value as a number, or None if it is not one. True is 1, and the code '3' is 3."""
    if isinstance(value, Decimal):
        return value if value.is_finite() else None
    if isinstance(value, bool) or (isinstance(value, str) and _NUMBER.fullmatch(value)):
        return Decimal(value)
    return None


def as_whole_number(value: Value) -> int | None:
    """Return a value as an int, or None if it is not a number, is too large or has a fraction."""
    number = as_number(value)
    if number is None or number.adjusted() > ARITHMETIC.Emax:
        return None
    if number != number.to_integral_value():
        return None
    return int(number)


def filled(*values: Value) -> list[Value]:
    """Return the values that are not blank, with each column replaced by its values."""
    nonblank: list[Value] = []
    for value in values:
        if isinstance(value, tuple):
            nonblank += filled(*value)
        elif value is not None:
            nonblank.append(value)
    return nonblank


def tidy(value: Value) -> Value:
    """Normalize a value, so that every blank is None and no number would be shown as -0 or 1E+2."""
    if isinstance(value, Decimal):
        return _tidy_number(value)
    if isinstance(value, tuple):
        return tuple(tidy(item) for item in value)
    is_naive_time = isinstance(value, datetime) and value.utcoffset() is None
    if value == "" or is_naive_time:
        return None
    return value


def _tidy_number(number: Decimal) -> Decimal | None:
    if number.is_zero():
        return Decimal(0)
    if not number.is_finite() or number.adjusted() > ARITHMETIC.Emax:
        return None
    # Only a positive exponent prints a plus sign, as in 1E+2.
    if "+" in str(number):
        return Decimal(int(number))
    return number
