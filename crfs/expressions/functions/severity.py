"""The scores of injury and of therapy, fed from a form's codes."""

from collections.abc import Collection, Sequence
from decimal import Decimal

from crfs.expressions.values import Scope, Value, as_whole_number
from hobit.clinical import til, trauma

TIL_SCALES = {"basic": til.basic, "intermediate": til.intermediate}
# The codes that a literal argument may be, by its position. See `Function.codes`.
TIL_CODES: dict[int, Collection[str]] = {0: TIL_SCALES, **dict(enumerate(til.THERAPIES.values(), start=1))}


def injury_severity(values: Sequence[Value], scope: Scope) -> Value:
    """Compute iss(), the Injury Severity Score, from the grades of the six body regions."""
    grades = [as_whole_number(value) for value in values]
    return _number(trauma.iss(grades))


def revised_trauma(values: Sequence[Value], scope: Scope) -> Value:
    """Compute rts(), the Revised Trauma Score."""
    measurements = [as_whole_number(value) for value in values]
    return trauma.rts(*measurements)


def therapy_intensity(values: Sequence[Value], scope: Scope) -> Value:
    """Compute til(scale, therapies...), the Therapy Intensity Level."""
    scale, *codes = [_code(value) for value in values]
    if scale not in TIL_SCALES:
        return None
    codes_by_therapy = dict(zip(til.THERAPIES, codes, strict=True))
    score = TIL_SCALES[scale]
    return _number(score(codes_by_therapy))


def collapsed_intensity(values: Sequence[Value], scope: Scope) -> Value:
    return _number(til.collapsed(as_whole_number(values[0])))


def _code(value: Value) -> str:
    return value if isinstance(value, str) else ""


def _number(score: int | None) -> Value:
    return None if score is None else Decimal(score)
