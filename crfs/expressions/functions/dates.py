"""The clock, and arithmetic on dates and instants."""

from calendar import monthrange
from collections.abc import Sequence
from datetime import MAXYEAR, MINYEAR, UTC, date, datetime, timedelta, tzinfo
from decimal import Decimal

from crfs.expressions.errors import quoted
from crfs.expressions.functions.function import Arguments, BadCall
from crfs.expressions.moments import as_moment, from_wall_time, instant, site_date
from crfs.expressions.nodes import Call, Constant, Node
from crfs.expressions.values import ARITHMETIC, Scope, Value, as_number, as_whole_number, truth

# The length of each unit. These are REDCap's year of 365.2425 days and month of 30.44 days.
SECONDS = {"y": 31_556_952, "M": 2_630_016, "d": 86_400, "h": 3_600, "m": 60, "s": 1}
_CLOCK_UNITS = ("h", "m", "s")
_MONTHS = {"y": 12, "M": 1}
_FORMATS = [Constant(order) for order in ("ymd", "mdy", "dmy")]


def now(values: Sequence[Value], scope: Scope) -> Value:
    return scope.now.astimezone(UTC)


def today(values: Sequence[Value], scope: Scope) -> Value:
    return site_date(scope.now, scope.zone)


# REDCap's spelling, as in datediff([born], 'today', 'y').
_CLOCK_WORDS = {"now": Call(now, ()), "today": Call(today, ())}


def names_the_clock(arguments: Arguments) -> bool:
    """Return whether a date argument of datediff() or dateadd() is the word 'now' or 'today'."""
    return any(_clock_call(argument) is not None for argument in arguments[:2])


def build_datediff(arguments: Arguments) -> Node:
    """Build datediff(start, end, unit), which may be followed by a date format and by `signed`."""
    start, end, unit, *options = arguments
    # Dates are stored as dates, so REDCap's format argument is accepted and ignored.
    if options and options[0] in _FORMATS:
        del options[0]
    signed = options[0] if options else Constant(False)
    signed_is_invalid = isinstance(signed, Constant) and truth(signed.value) is None
    if len(options) > 1 or signed_is_invalid:
        raise BadCall("takes only 'ymd', 'mdy' or 'dmy', then true or false, after the unit")
    return Call(_datediff, (_moment_argument(start), _moment_argument(end), unit, signed))


def build_dateadd(arguments: Arguments) -> Node:
    start, amount, unit = arguments
    return Call(_dateadd, (_moment_argument(start), amount, unit))


def _clock_call(argument: Node) -> Node | None:
    """Return the call that the literal 'now' or 'today' stands for, or None for any other argument."""
    if not isinstance(argument, Constant):
        return None
    return _CLOCK_WORDS.get(str(argument.value).lower())


def _moment_argument(argument: Node) -> Node:
    """Return the node for a date argument, or raise BadCall for a literal that is not a date."""
    node = _clock_call(argument) or argument
    if isinstance(node, Constant) and node.value is not None and as_moment(node.value, UTC) is None:
        raise BadCall(f"takes a date as 'YYYY-MM-DD' or 'YYYY-MM-DD HH:MM', not {quoted(str(node.value))}")
    return node


def _datediff(values: Sequence[Value], scope: Scope) -> Value:
    start = as_moment(values[0], scope.zone)
    end = as_moment(values[1], scope.zone)
    unit = str(values[2])
    signed = truth(values[3])
    if start is None or end is None or unit not in SECONDS or signed is None:
        return None
    span = _time_between(start, end, unit, scope.zone)
    if not signed:
        span = abs(span)
    # Whole microseconds keep floats out of the result.
    microseconds = span // timedelta.resolution
    return ARITHMETIC.divide(microseconds, SECONDS[unit] * 1_000_000)


def _time_between(start: date, end: date, unit: str, zone: tzinfo) -> timedelta:
    """Return the exact time between two instants, or the whole days between two dates.

    Between an instant and a date, the time is exact only if the unit is hours or smaller.
    """
    has_time = [isinstance(start, datetime), isinstance(end, datetime)]
    if all(has_time) or (any(has_time) and unit in _CLOCK_UNITS):
        return instant(end, zone) - instant(start, zone)
    return site_date(end, zone) - site_date(start, zone)


def _dateadd(values: Sequence[Value], scope: Scope) -> Value:
    start = as_moment(values[0], scope.zone)
    amount = as_number(values[1])
    unit = str(values[2])
    if start is None or amount is None or unit not in SECONDS:
        return None
    if unit in _MONTHS:
        months = as_whole_number(ARITHMETIC.multiply(amount, _MONTHS[unit]))
        if months is None:
            return None
        return _add_months(start, months, scope.zone)
    if isinstance(start, datetime) or unit in _CLOCK_UNITS:
        return instant(start, scope.zone) + _span(amount, unit)
    # Only whole days can be added to a date.
    days = as_whole_number(amount)
    if days is None:
        return None
    return start + timedelta(days=days)


def _span(amount: Decimal, unit: str) -> timedelta:
    microseconds = ARITHMETIC.multiply(amount, SECONDS[unit] * 1_000_000)
    return timedelta(microseconds=round(microseconds))


def _add_months(start: date, months: int, zone: tzinfo) -> date | None:
    """Add calendar months, keeping the local time of day. A day that the month lacks becomes its last."""
    local = start.astimezone(zone) if isinstance(start, datetime) else start
    months_since_year_zero = local.year * 12 + (local.month - 1) + months
    year, month_index = divmod(months_since_year_zero, 12)
    if not MINYEAR <= year <= MAXYEAR:
        return None
    month = month_index + 1
    _, month_length = monthrange(year, month)
    moved = local.replace(year=year, month=month, day=min(local.day, month_length))
    if isinstance(moved, datetime):
        return from_wall_time(moved, zone)
    return moved
