"""The Extended Glasgow Outcome Scale, from the structured interview (Wilson 1998)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

BEST = 8

# The category that each limitation indicates, by area, in the interview's order.
LIMITATIONS: dict[str, dict[str, int]] = {
    "home": {"constant": 3, "daily": 4, "none": BEST},
    "shopping": {"unable": 4, "none": BEST},
    "travel": {"unable": 4, "none": BEST},
    "work": {"unable": 5, "reduced": 6, "none": BEST},
    "social": {"unable": 5, "much_less": 6, "bit_less": 7, "none": BEST},
    "relationships": {"constant": 5, "weekly": 6, "occasional": 7, "none": BEST},
    "other": {"some": 7, "none": BEST},
}
_CATEGORIES: dict[str, Mapping[Any, int]] = {
    "alive": {False: 1, True: BEST},
    "conscious": {False: 2, True: BEST},
    **LIMITATIONS,
}


@dataclass(frozen=True, kw_only=True)
class Findings:
    """Each area holds a key of its LIMITATIONS; a limitation older than the injury is "none".

    None is unanswered, and so is any other code.
    """

    alive: bool | None = None
    conscious: bool | None = None
    home: str | None = None
    shopping: str | None = None
    travel: str | None = None
    work: str | None = None
    social: str | None = None
    relationships: str | None = None
    other: str | None = None


def category(findings: Findings) -> int | None:
    """Return the lowest category indicated, 1 to 8, or None while an unanswered area could lower it."""
    indicated = BEST
    lowest_possible = BEST
    for area, categories in _CATEGORIES.items():
        answer = getattr(findings, area)
        if answer in categories:
            indicated = min(indicated, categories[answer])
        else:
            worst_answer = min(categories.values())
            lowest_possible = min(lowest_possible, worst_answer)
    if lowest_possible < indicated:
        return None
    return indicated
