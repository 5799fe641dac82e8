"""Which arms a new subject would bring closer to balance (+1) or push further from it (-1).

An arm gets a vote only if its imbalance has a p-value below `limit`. Covariates are held in "steps", which
are whole billionths of their unit.
"""

from collections.abc import Sequence
from math import isfinite

from randomization.balance.significance import anova_p, binomial_p, is_below

STEPS_PER_UNIT = 10**9


def in_steps(value: float) -> int:
    """Return a value as a whole number of billionths.

    Whole numbers add up exactly and in any order, so a value that equals a mean is found to equal it.
    """
    if not isfinite(value):
        raise ValueError("A covariate must be a finite number or None.")
    return round(float(value) * STEPS_PER_UNIT)


class CovariateTotals:
    """The running totals of one covariate, in steps, among the subjects who have a value for it."""

    def __init__(self, arm_count: int) -> None:
        # Each arm's number of subjects, and the sum of their values.
        self._arms = [(0, 0)] * arm_count
        self._size = 0
        self._sum = 0
        self._squares = 0

    def add(self, index: int, value: int) -> None:
        """Count a value in the arm at this index, from 0."""
        count, total = self._arms[index]
        self._arms[index] = (count + 1, total + value)
        self._size += 1
        self._sum += value
        self._squares += value * value

    def p_across_arms(self) -> float:
        """Return the ANOVA p-value for a difference between the arms' means."""
        return anova_p(self._arms, self._squares)

    def votes(self, value: int, limit: float) -> tuple[int, ...]:
        """Return each arm's vote for a subject with this value. All are 0 unless the arms differ."""
        if not is_below(self.p_across_arms(), limit):
            return (0,) * len(self._arms)
        return tuple(self._vote(count, total, value, limit) for count, total in self._arms)

    def _vote(self, count: int, total: int, value: int, limit: float) -> int:
        """Return the vote on one arm, which is compared with all the other arms together."""
        other_count = self._size - count
        other_total = self._sum - total
        # Means are compared by cross-multiplying, to stay in whole numbers. +1 is above, and -1 below.
        value_against_arm = _sign(value * count - total)
        value_against_others = _sign(value * other_count - other_total)
        if value_against_arm == 0 or value_against_arm != value_against_others:
            # The arm is empty, or the value lies between the two means or on one.
            return 0
        p = anova_p([(count, total), (other_count, other_total)], self._squares)
        if not is_below(p, limit):
            return 0
        arm_against_others = _sign(total * other_count - other_total * count)
        # A high value helps an arm whose mean is low, and a low value one whose mean is high.
        return -value_against_arm * arm_against_others


def site_votes(at_site: Sequence[int], overall: Sequence[int], limit: float) -> tuple[int, ...]:
    """Return +1 for each arm that is significantly rarer at the site than overall, and -1 if commoner."""
    site_size = sum(at_site)
    trial_size = sum(overall)
    votes = []
    for site_count, trial_count in zip(at_site, overall, strict=True):
        p = binomial_p(site_count, site_size, trial_count, trial_size)
        if is_below(p, limit):
            votes.append(_sign(site_size * trial_count - trial_size * site_count))
        else:
            votes.append(0)
    return tuple(votes)


def _sign(number: int) -> int:
    return (number > 0) - (number < 0)
