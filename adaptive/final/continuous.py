"""The dose model for a continuous outcome of which less is better."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace

import numpy as np

from adaptive.engine.inputs import CONTROL, YES, Design, Floats, Ints, Subjects
from adaptive.engine.results import Diagnostics
from adaptive.final.estimate import Estimate
from adaptive.final.normal import fit_normal

# An arm with no data has a very wide interval, whose upper end would overflow on the original scale.
LARGEST_LOG = 20


@dataclass(frozen=True)
class ContinuousArm:
    """One arm's result, with `level` on the outcome's own scale. Control has only `subjects` and `level`."""

    subjects: int
    level: Estimate
    # The difference from control. For a skewed outcome, the ratio of 1 + x to control's.
    effect: Estimate | None
    p_best: float | None
    p_better: float | None


def fit_continuous(
    arms: Ints, values: Floats, design: Design, *, skewed: bool, seed: int
) -> tuple[list[ContinuousArm], Diagnostics] | None:
    """Fit the design's dose model to one value a subject, or return None if there is nothing to compare.

    NaN is a missing value. A skewed outcome is modeled as log(1 + x).
    """
    known = ~np.isnan(values)
    arms = arms[known]
    values = values[known]
    if skewed:
        values = np.log1p(np.maximum(values, 0))
    # Any final response tells the engine that the subject's value is known.
    finished = Subjects(arms, np.full((len(arms), 1), YES))
    # Nothing is selected here, so a closed arm may be the lowest. One with no values may not.
    unmeasured = tuple(arm for arm in range(CONTROL + 1, design.arm_count + 1) if arm not in arms)
    design = replace(design, closed_arms=unmeasured)
    fit = fit_normal(finished, values, design, is_more_better=False, seed=seed)
    if fit is None:
        return None

    results = []
    for arm in fit.analysis.arms:
        level = fit.mean(arm.arm)
        effect = fit.difference(arm.arm)
        if skewed:
            level = _from_logs(level, lambda logs: np.maximum(np.expm1(logs), 0))
            effect = _from_logs(effect, np.exp) if effect else None
        results.append(ContinuousArm(arm.enrolled, level, effect, arm.p_best, arm.p_better))
    return results, fit.analysis.diagnostics


def _from_logs(estimate: Estimate, convert: Callable[[Floats], Floats]) -> Estimate:
    logs = np.minimum(astuple(estimate), LARGEST_LOG)
    return Estimate(*convert(logs).tolist())
