"""Functions of any number of values or columns. As in REDCap, they skip blanks."""

from collections.abc import Sequence
from datetime import tzinfo
from decimal import Decimal

from crfs.expressions.moments import as_moment
from crfs.expressions.operators import calculate, order
from crfs.expressions.values import Scope, Value, as_number, filled


def count(values: Sequence[Value], scope: Scope) -> Value:
    return Decimal(len(filled(*values)))


def total(values: Sequence[Value], scope: Scope) -> Value:
    items = filled(*values)
    if not items:
        return None
    result: Value = Decimal(0)
    for item in items:
        result = calculate(result, "+", item)
    return result


def mean(values: Sequence[Value], scope: Scope) -> Value:
    return calculate(total(values, scope), "/", count(values, scope))


def least(values: Sequence[Value], scope: Scope) -> Value:
    return _extreme(filled(*values), -1, scope.zone)


def greatest(values: Sequence[Value], scope: Scope) -> Value:
    return _extreme(filled(*values), 1, scope.zone)


def _extreme(items: list[Value], direction: int, zone: tzinfo) -> Value:
    """Return the least (-1) or greatest (1) item, or None unless all are numbers or all are moments."""
    if not items:
        return None
    extreme = items[0]
    # The first item is compared with itself too, which shows whether it has an order at all.
    for item in items:
        sign = order(item, extreme, zone)
        if sign is None:
            return None
        if sign == direction:
            extreme = item
    # The item may be text that stands for a date or a number.
    moment = as_moment(extreme, zone)
    if moment is not None:
        return moment
    return as_number(extreme)
