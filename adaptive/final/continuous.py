"""The dose model for a continuous outcome of which less is better."""

from dataclasses import dataclass, replace

import numpy as np

from adaptive.engine.fast import analyze_mixture
from adaptive.engine.inputs import LOG_ODDS_PER_SD, YES, Design, Floats, Ints, Subjects
from adaptive.engine.results import Diagnostics
from adaptive.final.estimate import Estimate

# The SD of the prior for control's mean, in SDs of the outcome.
CONTROL_PRIOR_SDS = 2
FEWEST_SUBJECTS = 3
# An arm with no data has a very wide interval, whose upper end would overflow on the original scale.
LARGEST_LOG = 20


@dataclass(frozen=True)
class ContinuousArm:
    """One arm's result, with `level` on the outcome's own scale. Control has no probabilities."""

    subjects: int
    level: Estimate
    p_best: float | None
    p_better: float | None


def fit_continuous(
    arms: Ints, values: Floats, design: Design, *, skewed: bool, seed: int
) -> tuple[list[ContinuousArm], Diagnostics] | None:
    """Fit the design's dose model to one value a subject, or return None if there is nothing to fit.

    NaN is a missing value. A skewed outcome is modeled as log(1 + x).
    """
    known = ~np.isnan(values)
    arms = arms[known]
    values = values[known]
    if skewed:
        values = np.log1p(np.maximum(values, 0))
    if len(values) < FEWEST_SUBJECTS or not np.ptp(values):
        return None

    # The scores have the spread of log-odds, so that the design's priors apply. The unit is negative
    # because the engine takes more to be better.
    center = values.mean()
    unit = -values.std(ddof=1) / LOG_ODDS_PER_SD
    control_sd = CONTROL_PRIOR_SDS * LOG_ODDS_PER_SD
    # Any final response tells the engine that the subject's score is known.
    finished = Subjects(arms, np.full((len(arms), 1), YES))
    analysis = analyze_mixture(
        [finished],
        replace(design, control_mean=0, control_sd=control_sd, e0_prior=(0, control_sd)),
        final=True,
        seed=seed,
        scores=(values - center) / unit,
        score_sd=LOG_ODDS_PER_SD,
    )

    results = []
    for arm in analysis.arms:
        mean_low_high = center + unit * (arm.mean + np.array([0, 1.96, -1.96]) * arm.sd)
        if skewed:
            mean_low_high = np.maximum(np.expm1(np.minimum(mean_low_high, LARGEST_LOG)), 0)
        level = Estimate(*mean_low_high.tolist())
        results.append(ContinuousArm(arm.enrolled, level, arm.p_best, arm.p_better))
    return results, analysis.diagnostics
