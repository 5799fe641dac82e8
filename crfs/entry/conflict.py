"""Two people saved one form: their version, with this user's own changes on top."""

from dataclasses import dataclass

from crfs.actions import REASON
from crfs.casebooks.casebook import Sheet
from crfs.definitions.values import Values
from crfs.entry.review import Review
from crfs.entry.typed import Typed, text


@dataclass(frozen=True)
class Difference:
    label: str
    theirs: str
    mine: str | None


class Conflict:
    """`mine` is reviewed against the values that the page opened with."""

    def __init__(self, mine: Review, theirs: Sheet) -> None:
        self.mine, self.theirs = mine, theirs
        touched = _differing(mine.sheet.values, mine.stored) | mine.errors.keys()
        # A row that they removed comes back if this user changed something in it.
        self.touched = touched | {key.rpartition(".")[0] for key in touched if key.count(".") == 2}

    def merged(self, stored: Typed) -> Typed:
        """`stored` is their version as typed. Saving the result overwrites only what this user changed."""
        typed, notes = self.mine.typed, ("confirm:", "later:", "answer:", REASON)
        return (
            {name: value for name, value in stored.items() if not self._is_mine(name)}
            | {name: value for name, value in typed.items() if self._is_mine(name)}
            | {name: value for name, value in typed.items() if name.startswith(notes) and text(typed, name)}
        )

    def differences(self) -> list[Difference]:
        mine, theirs = self.mine, self.theirs
        changed = _differing(theirs.values, mine.stored)
        cells = [
            Difference(
                theirs.describe(cell),
                theirs.text(cell),
                mine.as_written(cell) if cell.key in self.touched else None,
            )
            for cell in theirs.cells()
            if cell.key in changed
        ]
        rows = [
            Difference(
                mine.sheet.label_of(key) or "A row",
                "Removed",
                "Changed, so it is kept" if key in self.touched else None,
            )
            for key in sorted(changed)
            if theirs.values.get(key) is False
        ]
        return cells + rows

    def _is_mine(self, name: str) -> bool:
        return name.partition(":")[0] in self.touched


def _differing(one: Values, other: Values) -> set[str]:
    return {key for key in one.keys() | other.keys() if one.get(key) != other.get(key)}
