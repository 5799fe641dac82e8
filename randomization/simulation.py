"""Runs the live allocation rule over a cohort many times, beside simple randomization.

docs/statistics/balance.md defines each figure.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random
from statistics import fmean, stdev

from scipy.special import chdtrc

from randomization.balance import SITE, Candidate, Ledger, Rule, pick
from randomization.balance.votes import CovariateTotals, in_steps

SIGNIFICANT = 0.05


@dataclass(frozen=True)
class SimulatedTrial:
    """The outcome of randomizing the whole cohort once."""

    arms: list[int]
    # The share of assignments on which no balancing vote was cast.
    free_of_votes: float
    # How often someone who always guessed the likeliest arm would be right.
    best_guess: float


@dataclass(frozen=True)
class Run:
    """One simulated trial by each method, and the lowest best-guess rate that the quotas allow."""

    balanced: SimulatedTrial
    simple: SimulatedTrial
    best_guess_floor: float


def simulate(rule: Rule, cohort: Sequence[Candidate], *, runs: int, seed: int) -> Iterator[Run]:
    """Yield each run. It depends only on the seed and its own number, so more runs extend fewer."""
    for number in range(1, runs + 1):
        random = Random(f"{seed}/{number}")
        yield Run(
            balanced=balanced_trial(rule, cohort, random),
            simple=simple_trial(rule, len(cohort), random),
            best_guess_floor=best_guess_floor(rule, len(cohort), random),
        )


def balanced_trial(rule: Rule, cohort: Sequence[Candidate], random: Random) -> SimulatedTrial:
    """Randomize the cohort by the live rule, with the default target after burn-in."""
    ledger = Ledger(rule)
    target = rule.default_target()
    arms = []
    was_free_of_votes = []
    highest_probabilities = []
    for candidate in cohort:
        weighing = ledger.weigh(candidate, target)
        arm = pick(weighing.probabilities, random.random())
        has_votes = any(any(votes) for votes in weighing.votes.values())
        arms.append(arm)
        was_free_of_votes.append(not has_votes)
        highest_probabilities.append(max(weighing.probabilities))
        ledger.add(candidate, arm, target)
    return SimulatedTrial(
        arms, free_of_votes=fmean(was_free_of_votes), best_guess=fmean(highest_probabilities)
    )


def simple_trial(rule: Rule, size: int, random: Random) -> SimulatedTrial:
    """Randomize each subject independently, by the target shares alone."""
    targets = _targets(rule, size)
    arms = [pick(target, random.random()) for target in targets]
    return SimulatedTrial(arms, free_of_votes=1.0, best_guess=fmean(max(target) for target in targets))


def best_guess_floor(rule: Rule, size: int, random: Random) -> float:
    """Return the best-guess rate if the quotas are filled in random order and later draws are independent."""
    quotas_left = list(rule.quotas)
    highest_probabilities = [max(rule.default_target())] * size
    for position in range(min(size, rule.burn_in_size)):
        places_left = rule.burn_in_size - position
        shares = [quota / places_left for quota in quotas_left]
        highest_probabilities[position] = max(shares)
        arm = pick(shares, random.random())
        quotas_left[arm - 1] -= 1
    return fmean(highest_probabilities)


class Figures:
    """The balance of one method, over the trials added so far."""

    def __init__(self, rule: Rule, cohort: Sequence[Candidate]) -> None:
        self._rule = rule
        self._cohort = cohort
        shares_by_arm = zip(*_targets(rule, len(cohort)), strict=True)
        self._planned_counts = [sum(shares) for shares in shares_by_arm]
        # Each of these has one entry for each trial.
        self._imbalances: list[set[str]] = []
        self._free_of_votes: list[float] = []
        self._best_guesses: list[float] = []
        self._largest_gaps: list[float] = []
        self._control_shares: list[float] = []

    def add(self, trial: SimulatedTrial) -> None:
        p_values = final_p_values(self._rule, self._cohort, trial.arms)
        self._imbalances.append({name for name, p in p_values.items() if p < SIGNIFICANT})
        self._free_of_votes.append(trial.free_of_votes)
        self._best_guesses.append(trial.best_guess)
        counts = Counter(trial.arms)
        gaps = [abs(counts[arm] - planned) for arm, planned in enumerate(self._planned_counts, start=1)]
        self._largest_gaps.append(max(gaps))
        arms_after_burn_in = trial.arms[self._rule.burn_in_size :]
        if arms_after_burn_in:
            self._control_shares.append(arms_after_burn_in.count(1) / len(arms_after_burn_in))

    def imbalanced_on(self, name: str) -> float:
        """Return the share of trials that ended with a significant imbalance on this factor."""
        return fmean(name in names for names in self._imbalances)

    def imbalanced_on_any(self) -> float:
        return fmean(map(bool, self._imbalances))

    def free_of_votes(self) -> float:
        return fmean(self._free_of_votes)

    def control_share_mean(self) -> float | None:
        return fmean(self._control_shares) if self._control_shares else None

    def control_share_sd(self) -> float | None:
        return stdev(self._control_shares) if len(self._control_shares) > 1 else None

    def largest_gap(self) -> float:
        """Return the largest difference between an arm's count and its target, averaged over the trials."""
        return fmean(self._largest_gaps)

    def best_guess(self) -> float:
        return fmean(self._best_guesses)


def final_p_values(rule: Rule, cohort: Sequence[Candidate], arms: Sequence[int]) -> dict[str, float]:
    """Return the p-values of a table of baseline characteristics: ANOVA, or chi-square for the site."""
    p_values = {}
    for name in rule.covariates:
        totals = CovariateTotals(rule.arm_count)
        for candidate, arm in zip(cohort, arms, strict=True):
            value = candidate.covariates.get(name)
            if value is not None:
                totals.add(arm - 1, in_steps(value))
        p_values[name] = totals.p_across_arms()
    p_values[SITE] = _independence_p([candidate.site for candidate in cohort], arms)
    return p_values


def _independence_p(sites: Sequence[int | str], arms: Sequence[int]) -> float:
    """Return the p-value of Pearson's chi-square test that the arm is independent of the site."""
    by_site = Counter(sites)
    by_arm = Counter(arms)
    cells = Counter(zip(sites, arms, strict=True))
    freedom = (len(by_site) - 1) * (len(by_arm) - 1)
    if not freedom:
        return 1.0
    # This form of the statistic needs no term for an empty cell. Rounding can take it just below 0.
    ratios = sum(count * count / (by_site[site] * by_arm[arm]) for (site, arm), count in cells.items())
    chi_square = max(0.0, len(arms) * (ratios - 1))
    return float(chdtrc(freedom, chi_square))


def _targets(rule: Rule, size: int) -> list[tuple[float, ...]]:
    """Return the target that is in force for each of `size` subjects."""
    in_burn_in = min(size, rule.burn_in_size)
    return [rule.burn_in_target()] * in_burn_in + [rule.default_target()] * (size - in_burn_in)
