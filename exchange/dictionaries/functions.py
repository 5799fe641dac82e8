"""REDCap's functions that have a counterpart here."""

import re
from collections.abc import Callable, Sequence

from crfs.expressions.functions.dates import SECONDS
from exchange.dictionaries.conditions import is_blank
from exchange.dictionaries.notes import NotCarried
from exchange.dictionaries.terms import (
    MOMENTS,
    Binding,
    Kind,
    Term,
    literal,
    most_places,
    numeric,
    words_blanked,
)

CLOCK = "It depends on today's date, which only a check may do."
_YEAR_LAST = re.compile(r"(\d\d)[-/](\d\d)[-/](\d{4})( .+)?")
Terms = Sequence[Term]


def called(name: str, arguments: Terms) -> Term:
    """Translates a call of one of REDCap's functions."""
    if name not in _FUNCTIONS:
        raise NotCarried(f"There is no function {name}() here.")
    translate, allowed_counts = _FUNCTIONS[name]
    if not arguments or (allowed_counts is not None and len(arguments) not in allowed_counts):
        raise NotCarried(f"It gives {name}() the wrong number of arguments.")
    return translate(name, arguments)


def _call(name: str, arguments: Terms, kind: Kind = Kind.NUMBER, places: int | None = None) -> Term:
    listed = ", ".join(argument.text for argument in arguments)
    return Term(f"{name}({listed})", kind, places=places)


def _if(name: str, arguments: Terms) -> Term:
    branches = arguments[1:]
    kinds = {branch.kind for branch in branches} - {Kind.BLANK}
    if not kinds:
        kind = Kind.BLANK
    elif len(kinds) == 1:
        kind = kinds.pop()
    elif kinds.isdisjoint(MOMENTS):
        kind = Kind.TEXT
    else:
        raise NotCarried("It has an if() that mixes dates with other values.")
    return _call(name, arguments, kind, most_places(branches))


def _aggregate(name: str, arguments: Terms) -> Term:
    places = None if name == "mean" else most_places(arguments)
    # REDCap skips a word, where ours would give a blank.
    numbers = [words_blanked(argument) for argument in arguments]
    return _call(name, numbers, places=places)


def _of_number(name: str, arguments: Terms) -> Term:
    [argument] = arguments
    places = argument.places if name == "abs" else None
    return _call(name, [numeric(argument)], places=places)


def _rounding(name: str, arguments: Terms) -> Term:
    places_asked = "0"
    if len(arguments) > 1:
        places_asked = arguments[1].literal or ""
    # The result's decimal places are known only if they are written as a number.
    places = None
    if re.fullmatch("-?[0-9]{1,2}", places_asked):
        places = max(int(places_asked), 0)
    return _call(name, [numeric(argument) for argument in arguments], places=places)


def _is_blank(name: str, arguments: Terms) -> Term:
    return is_blank(arguments[0])


def _is_number(name: str, arguments: Terms) -> Term:
    return is_blank(words_blanked(arguments[0]), "<>")


def _datediff(name: str, arguments: Terms) -> Term:
    """Translates datediff(start, end, unit[, order of the dates' parts][, whether it is signed])."""
    unit = arguments[2]
    options = [argument.literal for argument in arguments[3:]]
    order: str | None = "ymd"
    if options and options[0] in ("ymd", "mdy", "dmy"):
        order = options.pop(0)
    if unit.literal not in SECONDS or options not in ([], ["0"], ["1"], ["false"], ["true"]):
        raise NotCarried("It gives datediff() an unknown unit or option.")
    start = _moment(arguments[0], order)
    end = _moment(arguments[1], order)
    is_whole_days = unit.literal == "d" and start.kind is Kind.DATE and end.kind is Kind.DATE
    if start.kind is not end.kind:
        # REDCap counts from a date's midnight, where ours would count calendar days.
        start = _as_instant(start)
        end = _as_instant(end)
    translated = [start, end, unit]
    if options in (["1"], ["true"]):
        translated.append(Term("true", Kind.NUMBER))
    return _call(name, translated, places=0 if is_whole_days else None)


def _as_instant(moment: Term) -> Term:
    """Adding zero hours turns a date into its midnight."""
    if moment.kind is not Kind.DATE:
        return moment
    return _call("dateadd", [moment, literal("0", bare=True), literal("h")])


def _calcdate(name: str, arguments: Terms) -> Term:
    start = _moment(arguments[0], "ymd")
    amount = numeric(arguments[1])
    unit = arguments[2]
    allowed_units = ("d",) if start.kind is Kind.DATE else ("d", "h", "m", "s")
    if unit.literal not in allowed_units:
        raise NotCarried("Only days added to a date, or days and less to a date and time, count alike here.")
    return _call("dateadd", [start, amount, unit], start.kind, places=0)


def _moment(term: Term, order: str | None) -> Term:
    """Returns the term as a date or an instant. A written date is put in year-first order."""
    written = term.literal or ""
    if written.casefold() in ("today", "now"):
        raise NotCarried(CLOCK)
    if order != "ymd" and (match := _YEAR_LAST.fullmatch(written)):
        first, second, year, time = match.groups(default="")
        month_and_day = f"{first}-{second}" if order == "mdy" else f"{second}-{first}"
        term = literal(f"{year}-{month_and_day}{time}")
    if term.kind not in MOMENTS:
        raise NotCarried(f"It uses {term.within(Binding.POWER):.60} as a date, which it is not here.")
    return term


# The translation, and the allowed numbers of arguments. None is one or more.
_FUNCTIONS: dict[str, tuple[Callable[[str, Terms], Term], tuple[int, ...] | None]] = {
    "if": (_if, (3,)),
    **dict.fromkeys(("sum", "mean", "min", "max"), (_aggregate, None)),
    **dict.fromkeys(("abs", "sqrt"), (_of_number, (1,))),
    **dict.fromkeys(("round", "roundup", "rounddown"), (_rounding, (1, 2))),
    "isblankormissingcode": (_is_blank, (1,)),
    "isnumber": (_is_number, (1,)),
    "datediff": (_datediff, (3, 4, 5)),
    "calcdate": (_calcdate, (3,)),
}
