"""Keeps running totals of the subjects randomized so far, and gives the next subject's probabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import fsum

from randomization.balance.closing import hand_on_quotas
from randomization.balance.draw import check_shares
from randomization.balance.rule import SITE, Rule
from randomization.balance.votes import CovariateTotals, in_steps, site_votes


@dataclass(frozen=True)
class Candidate:
    """A subject's balancing factors. One with no value for a covariate is left out of its tests."""

    site: int | str
    covariates: Mapping[str, float | None]


@dataclass(frozen=True)
class Weighing:
    """How one subject's probabilities were reached. Each tuple has an entry for each arm, control first.

    `base` holds the probabilities before balancing, and `votes` the votes of each covariate and the site.
    """

    base: tuple[float, ...]
    votes: dict[str, tuple[int, ...]]
    probabilities: tuple[float, ...]


class Ledger:
    """The running totals. Call `weigh` for a subject's probabilities, then `add` with the arm drawn."""

    def __init__(self, rule: Rule) -> None:
        self.rule = rule
        self.size = 0
        # The active arms that the next subject cannot get. Set it whenever an arm closes or opens.
        self.closed_arms: frozenset[int] = frozenset()
        # Each of these lists has one entry for each arm.
        self._counts = [0] * rule.arm_count
        # Since the end of burn-in: the subjects that the targets called for, and those really assigned.
        self._expected = [0.0] * rule.arm_count
        self._assigned = [0] * rule.arm_count
        self._counts_by_site: dict[int | str, list[int]] = {}
        self._covariates = {name: CovariateTotals(rule.arm_count) for name in rule.covariates}
        # The biased coin: the factor by which each net number of votes multiplies an arm's weight.
        # It goes through fractions, because the last bit of a float power depends on the C library.
        self._factor_by_votes = {
            votes: float(Fraction(rule.coin_base) ** votes)
            for votes in range(-rule.vote_limit, rule.vote_limit + 1)
        }

    @property
    def in_burn_in(self) -> bool:
        return self.size < self.rule.burn_in_size

    def quota_left(self, arm: int) -> int:
        """Return how many more subjects the arm needs to fill its burn-in quota."""
        index = self._index(arm)
        quotas: Sequence[int] = self.rule.quotas
        if self.closed_arms:
            quotas = hand_on_quotas(quotas, self._counts, self.closed_arms)
        return max(0, quotas[index] - self._counts[index])

    def add(self, candidate: Candidate, arm: int, target: Sequence[float]) -> None:
        """Count a subject in any arm, even one the rule would not have given: envelopes are binding."""
        index = self._index(arm)
        values = self._covariate_values(candidate)
        if not self.in_burn_in:
            self._check_target(target)
            self._expected = [so_far + share for so_far, share in zip(self._expected, target, strict=True)]
            self._assigned[index] += 1
        self.size += 1
        self._counts[index] += 1
        site_counts = self._counts_by_site.setdefault(candidate.site, [0] * self.rule.arm_count)
        site_counts[index] += 1
        for name, value in values.items():
            self._covariates[name].add(index, value)

    def weigh(self, candidate: Candidate, target: Sequence[float]) -> Weighing:
        """Return each arm's probability for this subject, without counting the subject."""
        weights = self._base_weights(target)
        votes = self._votes(candidate)
        limit = self.rule.vote_limit
        # From a tuple for each balancing factor to a tuple for each arm.
        votes_by_arm = zip(*votes.values(), strict=True)
        biased_weights = []
        for weight, arm_votes in zip(weights, votes_by_arm, strict=True):
            net_votes = max(-limit, min(limit, sum(arm_votes)))
            biased_weights.append(weight * self._factor_by_votes[net_votes])
        return Weighing(base=_shares(weights), votes=votes, probabilities=_shares(biased_weights))

    def _base_weights(self, target: Sequence[float]) -> Sequence[float]:
        """Return each arm's weight before the votes. An arm that is behind its target weighs more."""
        rule = self.rule
        if self.in_burn_in:
            return [self.quota_left(arm) for arm in range(1, rule.arm_count + 1)]
        self._check_target(target)
        if self.closed_arms and any(target[arm - 1] for arm in self.closed_arms):
            raise ValueError("A target must give a closed arm a share of 0.")
        weights = []
        for share, expected, assigned in zip(target, self._expected, self._assigned, strict=True):
            if share == 0:
                # A share of 0 closes an arm, even one that earlier targets left short.
                weights.append(0.0)
            else:
                catch_up_weight = rule.target_weight * share + expected - assigned
                weights.append(max(catch_up_weight, rule.floor_weight * share))
        return weights

    def _votes(self, candidate: Candidate) -> dict[str, tuple[int, ...]]:
        """Return the vote (-1, 0 or +1) of each covariate and of the site on each arm."""
        rule = self.rule
        values = self._covariate_values(candidate)
        no_votes = (0,) * rule.arm_count
        votes = dict.fromkeys((*rule.covariates, SITE), no_votes)
        if self.size + 1 < rule.votes_from_subject:
            return votes
        for name, value in values.items():
            votes[name] = self._covariates[name].votes(value, rule.imbalance_p)
        if rule.balance_sites and candidate.site in self._counts_by_site:
            votes[SITE] = site_votes(self._counts_by_site[candidate.site], self._counts, rule.imbalance_p)
        return votes

    def _covariate_values(self, candidate: Candidate) -> dict[str, int]:
        values = {}
        for name in self._covariates:
            value = candidate.covariates.get(name)
            if value is not None:
                values[name] = in_steps(value)
        return values

    def _index(self, arm: int) -> int:
        if not 1 <= arm <= self.rule.arm_count:
            raise ValueError(f"Arms are numbered from 1 to {self.rule.arm_count}.")
        return arm - 1

    def _check_target(self, target: Sequence[float]) -> None:
        if len(target) != self.rule.arm_count:
            raise ValueError(f"A target needs one share for each of the {self.rule.arm_count} arms.")
        check_shares(target)


def _shares(weights: Sequence[float]) -> tuple[float, ...]:
    total = fsum(weights)  # The built-in sum rounds floats differently from Python 3.12 on.
    return tuple(weight / total for weight in weights)
