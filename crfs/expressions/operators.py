"""Arithmetic and comparison. An operand that is blank or of the wrong kind gives a blank."""

import operator
from collections.abc import Callable
from datetime import date, datetime, tzinfo
from decimal import Decimal
from typing import TypeVar

from crfs.expressions.moments import as_moment, site_date
from crfs.expressions.values import ARITHMETIC, Value, as_number, tidy

_Ordered = TypeVar("_Ordered", Decimal, date)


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
_CODE_TYPES = (str, Decimal, bool)


def calculate(left: Value, symbol: str, right: Value) -> Value:
    """Apply an arithmetic operator. Division by zero and overflow give a blank."""
    left_number = as_number(left)
    right_number = as_number(right)
    if left_number is None or right_number is None:
        return None
    try:
        return tidy(_CALCULATIONS[symbol](left_number, right_number))
    except ArithmeticError:
        return None


def compare(left: Value, symbol: str, right: Value, zone: tzinfo) -> bool | None:
    """Apply a comparison operator. Return None if the values cannot be compared."""
    if left is None or right is None:
        return None
    sign = order(left, right, zone)
    if sign is not None:
        return _COMPARISONS[symbol](sign, 0)
    # One list of choices can mix numbers and words, so 'untestable' = 6 is false rather than unknown.
    if symbol in EQUALITIES and isinstance(left, _CODE_TYPES) and isinstance(right, _CODE_TYPES):
        if symbol == "=":
            return left == right
        return left != right
    return None


def order(left: Value, right: Value, zone: tzinfo) -> int | None:
    """Return -1, 0 or 1 as `left` is below, at or above `right`.

    Return None unless both are numbers or both are moments.
    """
    left_number = as_number(left)
    right_number = as_number(right)
    if left_number is not None and right_number is not None:
        return _three_way(left_number, right_number)
    left_moment = as_moment(left, zone)
    if left_moment is None:
        return None
    right_moment = as_moment(right, zone)
    if right_moment is None:
        return None
    return _order_in_time(left_moment, right_moment, zone)


def _order_in_time(left: date, right: date, zone: tzinfo) -> int | None:
    """Compare two instants exactly. If either is only a date, compare their days at the site."""
    if isinstance(left, datetime) and isinstance(right, datetime):
        return _three_way(left, right)
    try:
        return _three_way(site_date(left, zone), site_date(right, zone))
    except OverflowError:
        return None


def _three_way(left: _Ordered, right: _Ordered) -> int:
    if left < right:
        return -1
    if left > right:
        return 1
    return 0
