"""Functions of one number."""

from collections.abc import Sequence
from decimal import Decimal

from crfs.expressions.nodes import Implementation
from crfs.expressions.values import ARITHMETIC, Scope, Value, as_number, as_whole_number


def absolute(values: Sequence[Value], scope: Scope) -> Value:
    number = as_number(values[0])
    return None if number is None else number.copy_abs()


def square_root(values: Sequence[Value], scope: Scope) -> Value:
    number = as_number(values[0])
    return None if number is None else ARITHMETIC.sqrt(number)


def rounding(mode: str) -> Implementation:
    """Return a function of a number and, optionally, decimal places, for a rounding mode of `decimal`."""

    def rounded(values: Sequence[Value], scope: Scope) -> Value:
        number = as_number(values[0])
        places = as_whole_number(values[1]) if len(values) > 1 else 0
        if number is None or places is None:
            return None
        last_place = ARITHMETIC.scaleb(Decimal(1), -places)
        return number.quantize(last_place, mode, ARITHMETIC)

    return rounded
