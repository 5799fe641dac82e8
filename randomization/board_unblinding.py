"""Whether the safety board has chosen to be unblinded, and so may see arms' names beside their letters.

The decision is recorded with the reports, a higher layer, which registers how to look it up.
"""

from collections.abc import Callable

_sources: list[Callable[[], bool]] = []


def add_unblinding_source(source: Callable[[], bool]) -> None:
    _sources.append(source)


def is_board_unblinded() -> bool:
    """Return whether the board has signed its decision to be unblinded. The liaison's key does not count."""
    return any(source() for source in _sources)
