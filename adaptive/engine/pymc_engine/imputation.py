"""Multiple imputation of pending subjects, each from its latest early response (protocol §13.3)."""

import numpy as np
from scipy.special import betaincinv
from scipy.stats import qmc

from adaptive.engine.inputs import NO, YES, Design, Floats, Ints
from adaptive.engine.pymc_engine.tally import Tally


def impute(counts: Tally, design: Design, *, imputations: int, rng: np.random.Generator) -> Ints:
    """Return each arm's successes, known and imputed, as [imputation, arm].

    Every row is an exact draw from the imputation model. The rows come from one scrambled Sobol
    sequence, so together they cover that model far more evenly than independent draws would.
    `imputations` must be a power of 2.
    """
    arm_count, early_visits, _ = counts.pending.shape
    points = qmc.Sobol(arm_count + 2 * early_visits, rng=rng).random(imputations)

    # One chance for each visit and response, shared by all arms, as [imputation, visit, response].
    priors = np.empty((2, 2))
    priors[YES] = design.prior_after_early_yes
    priors[NO] = design.prior_after_early_no
    chances = betaincinv(
        priors[:, 0] + counts.transitions[..., YES],
        priors[:, 1] + counts.transitions[..., NO],
        points[:, arm_count:].reshape(imputations, early_visits, 2),
    )

    imputed = []
    for arm, pending in enumerate(counts.pending):
        at_most = _cumulative(pending, chances)
        imputed.append((at_most[:-1] <= points[:, arm]).sum(axis=0))
    successes: Ints = counts.successes + np.column_stack(imputed)
    return successes


def _cumulative(pending: Ints, chances: Floats) -> Floats:
    """Return P(at most k of an arm's pending subjects succeed), as [k, imputation].

    Inverting this spends one Sobol dimension on an arm, where drawing subjects would spend one on each.
    """
    subject_chances = np.repeat(chances.reshape(len(chances), -1).T, pending.ravel(), axis=0)
    mass = np.zeros((len(subject_chances) + 1, len(chances)))
    mass[0] = 1
    for count, chance in enumerate(subject_chances, start=1):
        moved = mass[:count] * chance
        mass[:count] -= moved
        mass[1 : count + 1] += moved
    return mass.cumsum(axis=0)
