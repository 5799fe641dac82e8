"""Turns the arms' probabilities and a random number into an arm."""

from collections.abc import Sequence
from math import fsum

# Leaves room for a vector that was rounded to three decimals.
SUM_TOLERANCE = 0.005


def check_shares(shares: Sequence[float]) -> None:
    """Raise ValueError unless the shares are probabilities that sum to 1."""
    are_in_range = all(0 <= share <= 1 for share in shares)
    if not are_in_range or abs(fsum(shares) - 1) > SUM_TOLERANCE:
        raise ValueError("Shares must each lie between 0 and 1, and sum to 1.")


def pick(probabilities: Sequence[float], draw: float) -> int:
    """Return the arm, numbered from 1, that a random number in [0, 1) selects.

    The arms divide [0, 1) into intervals as long as their probabilities. Each includes its lower end.
    """
    check_shares(probabilities)
    if not 0 <= draw < 1:
        raise ValueError("A draw must be at least 0 and below 1.")
    cumulative = 0.0
    for arm, probability in enumerate(probabilities, start=1):
        cumulative += probability
        if draw < cumulative:
            return arm
    # Rounding can leave the sum just short of 1. That sliver must not go to an arm with no chance.
    return max(arm for arm, probability in enumerate(probabilities, start=1) if probability > 0)
