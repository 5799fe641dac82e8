"""The clinical scores, fed from a form's codes. A code that a score does not know is missing."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import TypeVar

from crfs.expressions.values import Scope, Value, as_number, as_whole_number
from hobit.clinical import gose, impact, oxygen

_Code = TypeVar("_Code", bound=str)

# The codes that a literal argument may be, by its position. See `Function.codes`.
IMPACT_CODES = {0: (*impact.MODELS, "fullest"), 1: impact.OUTCOMES}
GOSE_CODES = dict(enumerate(gose.LIMITATIONS.values(), start=2))


def impact_risk(values: Sequence[Value], scope: Scope) -> Value:
    """Compute impact(model, outcome, predictors...), the IMPACT probability of an outcome."""
    model = _matching_code(values[0], impact.MODELS)
    outcome = _matching_code(values[1], impact.OUTCOMES)
    if outcome is None:
        return None
    predictors = _predictors(*values[2:])
    if model is not None:
        risk = impact.risk(model, outcome, predictors)
    elif values[0] == "fullest":
        risk = impact.fullest_risk(outcome, predictors)
    else:
        return None
    if risk is None:
        return None
    # A float's last digits vary between machines, and a recalculation must not look like a change.
    return Decimal(repr(round(risk, 12)))


def gose_category(values: Sequence[Value], scope: Scope) -> Value:
    """Compute gose(alive, conscious, limitations...), the Glasgow Outcome Scale-Extended."""
    alive, conscious, *limitations = values
    codes_by_area = {area: _text(code) for area, code in zip(gose.LIMITATIONS, limitations, strict=True)}
    findings = gose.Findings(alive=_yes_no(alive), conscious=_yes_no(conscious), **codes_by_area)
    category = gose.category(findings)
    return None if category is None else Decimal(category)


def oxygen_toxicity(values: Sequence[Value], scope: Scope) -> Value:
    """Compute otu(), the oxygen toxicity units of a dive (three arguments) or a steady exposure (two)."""
    numbers = []
    for value in values:
        number = _measurement(value)
        # The upper limit keeps the arithmetic in floats finite.
        if number is None or not 0 <= number < 1e6:
            return None
        numbers.append(number)
    formula = oxygen.dive_otu if len(numbers) == 3 else oxygen.steady_otu
    units = formula(*numbers)
    return Decimal(repr(round(units, 6)))


def _predictors(
    age: Value,
    motor: Value,
    pupils: Value,
    marshall: Value = None,
    sah: Value = None,
    epidural: Value = None,
    hypoxia: Value = None,
    hypotension: Value = None,
    glucose: Value = None,
    haemoglobin: Value = None,
) -> impact.Predictors:
    return impact.Predictors(
        age=_measurement(age),
        motor="untestable" if motor == "untestable" else as_whole_number(motor),
        pupils=as_whole_number(pupils),
        marshall=as_whole_number(marshall),
        sah=_yes_no(sah),
        epidural=_yes_no(epidural),
        hypoxia=_yes_no(hypoxia),
        hypotension=_yes_no(hypotension),
        glucose=_measurement(glucose),
        haemoglobin=_measurement(haemoglobin),
    )


def _matching_code(value: Value, codes: Iterable[_Code]) -> _Code | None:
    for code in codes:
        if code == value:
            return code
    return None


def _text(value: Value) -> str | None:
    return value if isinstance(value, str) else None


def _measurement(value: Value) -> float | None:
    number = as_number(value)
    return None if number is None else float(number)


def _yes_no(value: Value) -> bool | None:
    number = as_number(value)
    if number not in (0, 1):
        return None
    return number == 1
