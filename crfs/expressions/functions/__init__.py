"""Every function of the language. To add one, write it in a module of this package and list it here."""

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP

from crfs.expressions.functions import aggregates, dates, numbers, scores, severity
from crfs.expressions.functions.function import Function, calls
from crfs.expressions.nodes import If

# Each row gives how a call is built, and then the numbers of arguments that it allows. See `Function`.
FUNCTIONS: dict[str, Function] = {
    "if": Function(lambda arguments: If(*arguments), (3,)),
    "min": Function(calls(aggregates.least), None),
    "max": Function(calls(aggregates.greatest), None),
    "sum": Function(calls(aggregates.total), None),
    "mean": Function(calls(aggregates.mean), None),
    "count": Function(calls(aggregates.count), None),
    "abs": Function(calls(numbers.absolute), (1,)),
    "sqrt": Function(calls(numbers.square_root), (1,)),
    "round": Function(calls(numbers.rounding(ROUND_HALF_UP)), (1, 2)),
    "rounddown": Function(calls(numbers.rounding(ROUND_FLOOR)), (1, 2)),
    "roundup": Function(calls(numbers.rounding(ROUND_CEILING)), (1, 2)),
    "now": Function(calls(dates.now), (0,), uses_clock=lambda arguments: True),
    "today": Function(calls(dates.today), (0,), uses_clock=lambda arguments: True),
    "datediff": Function(dates.build_datediff, (3, 4, 5), {2: dates.SECONDS}, dates.names_the_clock),
    "dateadd": Function(dates.build_dateadd, (3,), {2: dates.SECONDS}, dates.names_the_clock),
    "impact": Function(calls(scores.impact_risk), (5, 10, 12), scores.IMPACT_CODES),
    "otu": Function(calls(scores.oxygen_toxicity), (2, 3)),
    "gose": Function(calls(scores.gose_category), (9,), scores.GOSE_CODES),
    "iss": Function(calls(severity.injury_severity), (6,)),
    "rts": Function(calls(severity.revised_trauma), (3,)),
    "til": Function(calls(severity.therapy_intensity), (13,), severity.TIL_CODES),
    "til_collapsed": Function(calls(severity.collapsed_intensity), (1,)),
}
