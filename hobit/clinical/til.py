"""The therapy intensity level: how hard a day's treatment of intracranial pressure was."""

from collections.abc import Mapping
from typing import NamedTuple


class Level(NamedTuple):
    """What one level of a therapy counts for: points toward the intermediate score, and its basic level."""

    points: int
    basic: int


NONE = Level(0, 0)
THERAPIES: dict[str, dict[str, Level]] = {
    "position": {"none": NONE, "elevated": Level(1, 1), "flat": Level(1, 2)},
    "sedation": {"none": NONE, "low": Level(1, 1), "high": Level(2, 2), "suppression": Level(5, 4)},
    "paralysis": {"none": NONE, "given": Level(3, 2)},
    "drainage": {"none": NONE, "low": Level(2, 2), "high": Level(3, 3)},
    "fluids": {"none": NONE, "given": Level(1, 2)},
    "vasopressors": {"none": NONE, "given": Level(1, 2)},
    "hypocapnia": {"none": NONE, "mild": Level(1, 2), "moderate": Level(2, 3), "intensive": Level(4, 4)},
    "mannitol": {"none": NONE, "low": Level(2, 2), "high": Level(3, 3)},
    "saline": {"none": NONE, "low": Level(2, 2), "high": Level(3, 3)},
    "temperature": {"none": NONE, "fever": Level(1, 1), "mild": Level(2, 3), "deep": Level(5, 4)},
    "evacuation": {"none": NONE, "done": Level(4, 4)},
    "decompression": {"none": NONE, "done": Level(5, 4)},
}
MAX_SCORE = 38
# The lowest scores that collapse to levels 1, 2, 3 and 4.
COLLAPSE_STEPS = (0, 4, 7, 11)

# The highest level of each of the THERAPIES. Any other code is missing.
Given = Mapping[str, str | None]


def intermediate(given: Given) -> int | None:
    """Return the sum of the therapies' points, 0 to 38, or None if any therapy is missing."""
    levels = _levels(given)
    if levels is None:
        return None
    return sum(level.points for level in levels)


def basic(given: Given) -> int | None:
    """Return the level, 0 to 4, of the most intense therapy, or None if any therapy is missing."""
    levels = _levels(given)
    if levels is None:
        return None
    return max(level.basic for level in levels)


def collapsed(score: int | None) -> int | None:
    """Return the basic level that an intermediate score approximates. It is never 0."""
    if score is None or not 0 <= score <= MAX_SCORE:
        return None
    return sum(score >= step for step in COLLAPSE_STEPS)


def _levels(given: Given) -> list[Level] | None:
    levels = []
    for therapy, levels_by_code in THERAPIES.items():
        code = given.get(therapy)
        if code is None or code not in levels_by_code:
            return None
        levels.append(levels_by_code[code])
    return levels
