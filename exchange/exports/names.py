"""Shortens the names of tables and columns for formats that limit their length."""

import re
from collections.abc import Iterable


def short_names(names: Iterable[str], length: int) -> list[str]:
    """Returns names of letters, digits and underscores, numbered where two would differ only in case."""
    shortened = []
    taken: set[str] = set()
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_]", "_", name)
        candidate = stem[:length]
        number = 1
        while candidate.upper() in taken:
            number += 1
            ending = str(number)
            candidate = stem[: length - len(ending)] + ending
        taken.add(candidate.upper())
        shortened.append(candidate)
    return shortened
