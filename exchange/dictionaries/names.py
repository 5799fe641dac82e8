"""Names that a study folder accepts, each given out once."""

import re
import unicodedata
from collections.abc import Iterable

MAX_LENGTH = 100
RULE = f"a name has up to {MAX_LENGTH} lower-case letters, digits and underscores, is unique and not reserved"


class Names:
    def __init__(self, *, reserved: Iterable[str] = (), wanted: Iterable[str] = ()) -> None:
        self._taken = set(reserved)
        # A repaired name must not take one that a later row has by right.
        self._wanted = set(wanted)
        self._last_number: dict[str, int] = {}

    def give(self, original: str) -> str:
        """Returns a valid name that is as near to the original as possible, and not yet taken."""
        stem = _repaired(original)
        name = stem
        while name in self._taken or (name != original and name in self._wanted):
            number = self._last_number.get(stem, 1) + 1
            self._last_number[stem] = number
            suffix = f"_{number}"
            name = stem[: MAX_LENGTH - len(suffix)] + suffix
        self._taken.add(name)
        return name


def _repaired(original: str) -> str:
    decomposed = unicodedata.normalize("NFKD", original.casefold())
    without_accents = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    name = re.sub("[^a-z0-9_]+", "_", without_accents)
    if not name[:1].isalpha():
        name = f"x_{name.lstrip('_')}"
    return name[:MAX_LENGTH]
