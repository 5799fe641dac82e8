"""What closing an active arm does to the target shares and the burn-in quotas. Arms are numbered from 1."""

from collections.abc import Collection, Sequence
from itertools import cycle, islice
from math import fsum


def open_active_arms(arm_count: int, closed: Collection[int]) -> list[int]:
    """Return the arms other than control that are not closed."""
    return [arm for arm in range(2, arm_count + 1) if arm not in closed]


def apply_closed_arms(
    shares: Sequence[float], closed: Collection[int], left_out: Collection[int] = ()
) -> list[float]:
    """Return the shares with 0 for each closed arm. The open active arms keep their proportions.

    Control keeps its share, unless every active arm is closed: then it has it all.
    `left_out` are the arms that were closed when the shares were worked out. Each that is open again gets
    an equal part of what the active arms have.
    """
    if not closed and not left_out:
        return list(shares)
    result = [0.0] * len(shares)
    open_arms = open_active_arms(len(shares), closed)
    if not open_arms:
        result[0] = 1.0
        return result

    result[0] = shares[0]
    equal_share = (1 - shares[0]) / len(open_arms)
    weighed_arms = [arm for arm in open_arms if arm not in left_out]
    total_weight = fsum(shares[arm - 1] for arm in weighed_arms)
    for arm in open_arms:
        if arm in left_out or total_weight == 0:
            result[arm - 1] = equal_share
        else:
            proportion = shares[arm - 1] / total_weight
            result[arm - 1] = min(1.0, proportion * equal_share * len(weighed_arms))
    return result


def hand_on_quotas(quotas: Sequence[int], counts: Sequence[int], closed: Collection[int]) -> list[int]:
    """Return the burn-in quotas once the closed arms' unfilled places have gone to the open ones in turn."""
    result = list(quotas)
    unfilled = 0
    for arm in closed:
        filled = min(quotas[arm - 1], counts[arm - 1])
        unfilled += quotas[arm - 1] - filled
        result[arm - 1] = filled
    takers = open_active_arms(len(quotas), closed) or [1]
    for arm in islice(cycle(takers), unfilled):
        result[arm - 1] += 1
    return result
