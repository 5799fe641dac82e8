"""What staff would type on each form for an invented patient.

The demo's random numbers come from one seeded generator, so moving a draw changes every answer after it.
"""

from collections.abc import Sequence
from random import Random

# A form's answers as its page sends them, by field name. "?unknown" chooses that reason for a missing answer.
Answers = dict[str, str | Sequence[str]]


def pick(random: Random, **weights: float) -> str:
    """Draw one of the keywords, each in proportion to its weight."""
    return random.choices(list(weights), list(weights.values()))[0]


def pick_or_unknown(random: Random, *, unknown: float, **weights: float) -> str:
    """Draw as `pick` does, with one more choice: that the answer is missing because it is unknown."""
    weights["?unknown"] = unknown
    return pick(random, **weights)


def yes_no(answer: bool) -> str:
    return "1" if answer else "0"
