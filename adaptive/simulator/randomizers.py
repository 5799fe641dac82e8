"""Gives virtual subjects their arms, under the vector in force."""

import numpy as np

from adaptive.engine.inputs import Floats, Ints
from adaptive.simulator.cohort import Cohort
from adaptive.simulator.plan import Plan
from randomization.balance import Candidate, Ledger, pick


class ByVector:
    """Fills the burn-in's quotas in random order, then draws independently, as the protocol simulated."""

    def __init__(self, plan: Plan, cohort: Cohort, rng: np.random.Generator) -> None:
        self._cohort = cohort
        self._draws = rng.random(cohort.arms.shape)
        self._assigned = np.full(len(cohort.arms), cohort.real or plan.rule.burn_in_size)
        if not cohort.real:
            quotas = np.repeat(np.arange(1, plan.rule.arm_count + 1), plan.rule.quotas)
            cohort.arms[:, : len(quotas)] = rng.permuted(np.tile(quotas, (len(cohort.arms), 1)), axis=1)

    def assign(self, trials: Ints, sizes: Ints, shares: Floats) -> None:
        """Give arms to each trial's new subjects, up to its size. `shares` is [trial, arm]."""
        positions = np.arange(self._draws.shape[1])
        is_new = (positions >= self._assigned[trials, None]) & (positions < sizes[:, None])
        row, subject = np.nonzero(is_new)
        # A subject's arm is the first whose cumulative share exceeds their uniform draw.
        passed = shares.cumsum(axis=1)[row, :-1] <= self._draws[trials[row], subject, None]
        self._cohort.arms[trials[row], subject] = 1 + passed.sum(axis=1)
        self._assigned[trials] = sizes


class ByBalance:
    """Randomizes by the live balancing rule, one subject at a time.

    The rule's tests ignore scale, so the covariates are standard normal.
    """

    def __init__(self, plan: Plan, cohort: Cohort, rng: np.random.Generator) -> None:
        self._cohort = cohort
        self._rule = plan.rule
        self._draws = rng.random(cohort.arms.shape)
        self._sites = rng.integers(plan.sites, size=cohort.arms.shape)
        self._covariates = rng.normal(size=(*cohort.arms.shape, len(plan.rule.covariates)))
        self._ledgers = [Ledger(plan.rule) for _ in cohort.arms]

    def assign(self, trials: Ints, sizes: Ints, shares: Floats) -> None:
        """Give arms to each trial's new subjects, up to its size. `shares` is [trial, arm]."""
        for trial, size, target in zip(trials, sizes, shares.tolist(), strict=True):
            ledger = self._ledgers[trial]
            for subject in range(ledger.size, size):
                covariates = self._covariates[trial, subject].tolist()
                values = dict(zip(self._rule.covariates, covariates, strict=True))
                candidate = Candidate(int(self._sites[trial, subject]), values)
                arm = pick(ledger.weigh(candidate, target).probabilities, self._draws[trial, subject])
                ledger.add(candidate, arm, target)
                self._cohort.arms[trial, subject] = arm
