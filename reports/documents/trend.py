"""The Cochran-Armitage test of whether a risk rises or falls with the dose."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from reports.documents.differences import Risk

# With fewer subjects than this on either side, the normal approximation is rough.
FEW_SUBJECTS = 10


@dataclass(frozen=True)
class Trend:
    """The test's statistic, which is positive if the risk rises with the dose, and its two-sided p-value."""

    z: float
    p_value: float
    is_rough: bool


def trend_in_risk(doses: Sequence[float], risks: Sequence[Risk]) -> Trend | None:
    """Return the test with the doses as scores, or None if the doses or the outcomes do not vary."""
    groups = [(dose, risk) for dose, risk in zip(doses, risks, strict=True) if risk.total]
    subjects = sum(risk.total for risk in risks)
    affected = sum(risk.count for risk in risks)
    distinct_doses = {dose for dose, _ in groups}
    if len(distinct_doses) < 2 or affected in (0, subjects):
        return None
    overall_risk = affected / subjects
    mean_dose = sum(dose * risk.total for dose, risk in groups) / subjects
    score = sum(risk.count * (dose - mean_dose) for dose, risk in groups)
    dose_squares = sum(risk.total * (dose - mean_dose) ** 2 for dose, risk in groups)
    z = score / math.sqrt(overall_risk * (1 - overall_risk) * dose_squares)
    p_value = math.erfc(abs(z) / math.sqrt(2))
    return Trend(z, p_value, is_rough=min(affected, subjects - affected) < FEW_SUBJECTS)
