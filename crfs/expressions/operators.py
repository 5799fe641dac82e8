"""Arithmetic and comparison. An operand that is blank or of the wrong kind gives a blank."""

import operator
from collections.abc import Callable
from datetime import date, datetime, tzinfo
from decimal import Decimal

from crfs.expressions.moments import as_moment, site_date
from crfs.expressions.values import ARITHMETIC, Value, as_number, tidy


def _power(base: Decimal, exponent: Decimal) -> Decimal:
    # Rounding first bounds the work, however many digits the operands have.
    return ARITHMETIC.power(ARITHMETIC.plus(base), ARITHMETIC.plus(exponent))


_CALCULATIONS: dict[str, Callable[[Decimal, Decimal], Decimal]] = {
    "+": ARITHMETIC.add,
    "-": ARITHMETIC.subtract,
    "*": ARITHMETIC.multiply,
    "/": ARITHMETIC.divide,
    "^": _power,
}
_COMPARISONS: dict[str, Callable[[int, int], bool]] = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
EQUALITIES = ("=", "<>")
_CODES = (str, Decimal, bool)


def calculate(left: Value, symbol: str, right: Value) -> Value:
    a, b = as_number(left), as_number(right)
    if a is None or b is None:
        return None
    try:
        return tidy(_CALCULATIONS[symbol](a, b))
    except ArithmeticError:
        return None


def compare(left: Value, symbol: str, right: Value, zone: tzinfo) -> bool | None:
    if left is None or right is None:
        return None
    sign = order(left, right, zone)
    if sign is not None:
        return _COMPARISONS[symbol](sign, 0)
    # One list of choices can mix numbers and words, so 'untestable' = 6 is false rather than unknown.
    if symbol in EQUALITIES and isinstance(left, _CODES) and isinstance(right, _CODES):
        return (left == right) == (symbol == "=")
    return None


def order(left: Value, right: Value, zone: tzinfo) -> int | None:
    """-1, 0 or 1 as left is below, at or above right. Only numbers and moments have an order."""
    a, b = as_number(left), as_number(right)
    if a is not None and b is not None:
        return (a > b) - (a < b)
    if (first := as_moment(left, zone)) is None or (second := as_moment(right, zone)) is None:
        return None
    return _order_in_time(first, second, zone)


def _order_in_time(first: date, second: date, zone: tzinfo) -> int | None:
    if not (isinstance(first, datetime) and isinstance(second, datetime)):
        try:
            first, second = site_date(first, zone), site_date(second, zone)
        except OverflowError:
            return None
    return (first > second) - (first < second)
