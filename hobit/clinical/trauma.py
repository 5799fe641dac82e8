"""The Injury Severity Score and the Revised Trauma Score (protocol Table 2)."""

from collections.abc import Sequence
from decimal import Decimal

REGIONS = ("head", "face", "chest", "abdomen", "extremity", "external")
UNSURVIVABLE = 6
MAX_ISS = 75
GCS_WEIGHT = Decimal("0.9368")
SYSTOLIC_WEIGHT = Decimal("0.7326")
BREATHING_WEIGHT = Decimal("0.2908")
# The lowest values that are coded 1, 2, 3 and 4.
GCS_STEPS = (4, 6, 9, 13)
SYSTOLIC_STEPS = (1, 50, 76, 90)
# A rate of 10 goes straight to 4, because 3 is the code for breathing faster than normal.
BREATHING_STEPS = (1, 6, 10, 10)
FASTEST_NORMAL_BREATHING = 29


def iss(worst_by_region: Sequence[int | None]) -> int | None:
    """Return the Injury Severity Score from the worst AIS in each of the REGIONS, where 0 is no injury."""
    if len(worst_by_region) != len(REGIONS):
        return None
    grades = []
    for grade in worst_by_region:
        if grade is None or not 0 <= grade <= UNSURVIVABLE:
            return None
        grades.append(grade)
    if UNSURVIVABLE in grades:
        return MAX_ISS
    three_worst = sorted(grades, reverse=True)[:3]
    return sum(grade**2 for grade in three_worst)


def rts(gcs: int | None, systolic: int | None, respiratory_rate: int | None) -> Decimal | None:
    """Return the Revised Trauma Score, or None if an input is missing or out of range."""
    if gcs is None or systolic is None or respiratory_rate is None:
        return None
    if not 3 <= gcs <= 15 or systolic < 0 or respiratory_rate < 0:
        return None
    is_fast = respiratory_rate > FASTEST_NORMAL_BREATHING
    breathing_code = 3 if is_fast else _coded(respiratory_rate, BREATHING_STEPS)
    return (
        GCS_WEIGHT * _coded(gcs, GCS_STEPS)
        + SYSTOLIC_WEIGHT * _coded(systolic, SYSTOLIC_STEPS)
        + BREATHING_WEIGHT * breathing_code
    )


def _coded(value: int, steps: Sequence[int]) -> int:
    """Return the code, 0 to 4, which is the number of steps that the value reaches."""
    return sum(value >= step for step in steps)
