"""The share of subjects with an event, compared across arms by a main-effects logistic model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from adaptive.engine.inputs import Floats, Ints
from adaptive.final.estimate import Estimate
from adaptive.final.logistic import coefficient_draws, scaled


@dataclass(frozen=True)
class Incidence:
    """One arm's result. Control has no `odds_ratio` or `p_higher`.

    `risk` is the share of all the trial's subjects who would have had the event in this arm.
    """

    risk: Estimate
    odds_ratio: Estimate | None
    p_higher: float | None


def fit_incidence(
    arms: Ints, had_event: NDArray[np.bool_], covariates: Floats, arm_count: int, rng: np.random.Generator
) -> list[Incidence]:
    """Return each arm's risk and its comparison with control, adjusted for any covariates.

    `covariates` is [subject, covariate], and may have no columns. Every arm has the same prior, control too.
    """
    in_arm = arms[:, None] == np.arange(1, arm_count + 1)
    intercept_and_covariates = np.column_stack((np.ones(len(arms)), scaled(covariates)))
    predictors = np.column_stack((in_arm, intercept_and_covariates))
    draws = coefficient_draws(predictors, had_event.astype(float), rng)
    arm_effects = draws[:, :arm_count].T
    control_effect = arm_effects[0]

    # Subjects with the same covariates have the same risk, so it is worked out once for each pattern.
    patterns, subject_counts = np.unique(intercept_and_covariates, axis=0, return_counts=True)
    baseline_log_odds = draws[:, arm_count:] @ patterns.T  # [draw, pattern]

    results = []
    for index, effect in enumerate(arm_effects):
        risks = expit(baseline_log_odds + effect[:, None]) @ subject_counts / len(arms)
        odds_ratio = None
        p_higher = None
        if index > 0:
            odds_ratio = Estimate.of(np.exp(effect - control_effect))
            p_higher = float((effect > control_effect).mean())
        results.append(Incidence(Estimate.of(risks), odds_ratio, p_higher))
    return results
