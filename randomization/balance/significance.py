"""The p-values behind the votes, from running totals. scipy.stats is too heavy for a web worker."""

from collections.abc import Sequence
from functools import lru_cache
from math import lcm

from scipy.special import bdtr, bdtrc, betainc

# Libraries differ in a p-value's last bits, which must not decide a tie with the limit.
P_DECIMALS = 10


def is_below(p: float, limit: float) -> bool:
    return round(p, P_DECIMALS) < limit


def anova_p(groups: Sequence[tuple[int, int]], squares: int) -> float:
    """Return the p-value of a one-way ANOVA, from each group's (count, sum) and the sum of squared values.

    With two groups this is Student's t-test. Data that cannot show a difference give 1.
    """
    groups = [(count, total) for count, total in groups if count]
    if len(groups) < 2:
        return 1.0
    counts, sums = zip(*groups, strict=True)
    size = sum(counts)
    # Both sums of squares are multiplied by `size * common_multiple`. That leaves their ratio alone and
    # makes them whole numbers, so that "no variance" is found exactly.
    common_multiple = lcm(*counts)
    total_squares = common_multiple * (size * squares - sum(sums) ** 2)
    if size == len(groups) or total_squares == 0:
        return 1.0
    squared_group_sums = sum(total * total * (common_multiple // count) for count, total in groups)
    within_squares = size * (common_multiple * squares - squared_group_sums)
    within_freedom = size - len(groups)
    between_freedom = len(groups) - 1
    # The upper tail of the F distribution, written as an incomplete beta function.
    return float(betainc(within_freedom / 2, between_freedom / 2, within_squares / total_squares))


@lru_cache(maxsize=1 << 16)
def binomial_p(count: int, trials: int, part: int, whole: int) -> float:
    """Return the two-sided exact p-value of `count` in `trials`, against the share `part / whole`.

    It is twice the smaller tail. A vote has a direction, so each direction gets half of the limit.
    """
    share = part / whole
    lower_tail = bdtr(count, trials, share)
    upper_tail = bdtrc(count - 1, trials, share)
    return min(1.0, 2 * float(min(lower_tail, upper_tail)))
