"""The IMPACT models of six-month outcome after traumatic brain injury (Steyerberg 2008)."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

Model = Literal["core", "extended", "lab"]
Outcome = Literal["death", "poor"]

MODELS: tuple[Model, ...] = get_args(Model)
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)


@dataclass(frozen=True, kw_only=True)
class Predictors:
    """Findings on admission. None is missing, and so is a code outside its list."""

    age: float | None = None  # years
    motor: int | Literal["untestable"] | None = None  # GCS motor code, 1 to 6
    pupils: int | None = None  # how many react, 0 to 2
    marshall: int | None = None  # CT class, 1 to 6
    sah: bool | None = None  # traumatic subarachnoid hemorrhage
    epidural: bool | None = None
    hypoxia: bool | None = None
    hypotension: bool | None = None
    glucose: float | None = None  # mmol/L
    haemoglobin: float | None = None  # g/dL


# A row holds one term's six coefficients: for death and then for poor outcome, in each of the MODELS.
# None means that the model does not have the term.
_Row = tuple[float | None, ...]

# fmt: off
_REFERENCE   = ( 0,      0,      0,      0,      0,      0)
_INTERCEPT   = (-3.109, -2.644, -3.787, -3.023, -3.184, -2.470)
_AGE         = ( 0.034,  0.038,  0.032,  0.033,  0.020,  0.029)
_MOTOR: dict[object, _Row] = {
    1:         ( 1.447,  1.393,  1.205,  1.218,  0.965,  1.105),
    2:         ( 1.397,  2.078,  1.207,  1.852,  1.109,  1.801),
    3:         ( 0.797,  1.266,  0.746,  1.185,  0.778,  1.186),
    4:         ( 0.390,  0.632,  0.313,  0.575,  0.310,  0.548),
    5:         _REFERENCE,
    6:         _REFERENCE,
    # The last value is out of line with its row and may be a misprint; it is kept as transcribed.
    "untestable":
               ( 0.522,  0.885,  0.425,  0.837,  0.462,  0.059),
}
_PUPILS: dict[object, _Row] = {
    0:         ( 1.239,  1.216,  0.970,  1.003,  0.533,  0.712),
    1:         ( 0.514,  0.592,  0.334,  0.442,  0.090,  0.201),
    2:         _REFERENCE,
}
_MARSHALL: dict[object, _Row] = {
    1:         ( None,   None,  -0.298, -0.530, -0.150, -0.567),
    2:         _REFERENCE,
    3:         ( None,   None,   0.774,  0.543,  0.715,  0.508),
    4:         ( None,   None,   0.774,  0.543,  0.715,  0.508),
    5:         ( None,   None,   0.651,  0.497,  0.807,  0.571),
    6:         ( None,   None,   0.651,  0.497,  0.807,  0.571),
}
_SAH         = ( None,   None,   0.606,  0.567,  0.740,  0.666)
_EPIDURAL    = ( None,   None,  -0.379, -0.572, -0.510, -0.687)
_HYPOXIA     = ( None,   None,   0.237,  0.316,  0.360,  0.396)
_HYPOTENSION = ( None,   None,   0.667,  0.614,  0.366,  0.440)
_GLUCOSE     = ( None,   None,   None,   None,   0.097,  0.085)
_HAEMOGLOBIN = ( None,   None,   None,   None,  -0.086, -0.092)
# fmt: on


def risk(model: Model, outcome: Outcome, predictors: Predictors) -> float | None:
    """Return the probability of the outcome, or None if any of the model's inputs is missing."""
    column = 2 * MODELS.index(model) + OUTCOMES.index(outcome)
    log_odds = 0.0
    for row, amount in _terms(model, predictors):
        coefficient = row[column] if row else None
        if coefficient is None or amount is None or not math.isfinite(amount):
            return None
        log_odds += coefficient * amount
    # Real patients land on a risk of exactly 0.5, a cut-off, so float noise must not pick their side.
    log_odds = round(log_odds, 10)
    return _inverse_logit(log_odds)


def _inverse_logit(log_odds: float) -> float:
    # Each branch keeps the exponent at or below zero, so that it cannot overflow.
    if log_odds >= 0:
        return 1 / (1 + math.exp(-log_odds))
    odds = math.exp(log_odds)
    return odds / (1 + odds)


def fullest_risk(outcome: Outcome, predictors: Predictors) -> float | None:
    """Return the risk by the fullest model whose inputs are all present, or None if there is none."""
    for model in reversed(MODELS):
        probability = risk(model, outcome, predictors)
        if probability is not None:
            return probability
    return None


def _terms(model: Model, predictors: Predictors) -> list[tuple[_Row | None, float | None]]:
    """Return each of the model's terms as its row of coefficients and the amount that multiplies it."""
    terms: list[tuple[_Row | None, float | None]] = [
        (_INTERCEPT, 1),
        (_AGE, predictors.age),
        (_MOTOR.get(predictors.motor), 1),
        (_PUPILS.get(predictors.pupils), 1),
    ]
    if model != "core":
        terms += [
            (_MARSHALL.get(predictors.marshall), 1),
            (_SAH, predictors.sah),
            (_EPIDURAL, predictors.epidural),
            (_HYPOXIA, predictors.hypoxia),
            (_HYPOTENSION, predictors.hypotension),
        ]
    if model == "lab":
        terms += [(_GLUCOSE, predictors.glucose), (_HAEMOGLOBIN, predictors.haemoglobin)]
    return terms
