"""What staff would type on each form for an invented patient."""

from collections.abc import Sequence
from random import Random

Answers = dict[str, str | Sequence[str]]


def pick(random: Random, **weights: float) -> str:
    return random.choices(list(weights), list(weights.values()))[0]


def yes_no(answer: bool) -> str:
    return "1" if answer else "0"
