"""Merges two people's saves of one form: the other's version, with this user's changes on top."""

from dataclasses import dataclass

from crfs.actions import REASON
from crfs.casebooks.casebook import Sheet
from crfs.casebooks.keys import differing_keys
from crfs.entry.review import Review
from crfs.entry.typed import Typed, text

# The inputs that hold a comment, an answer to a DCR or a reason, and not a field's value.
NOTE_PREFIXES = ("confirm:", "later:", "answer:", REASON)


@dataclass(frozen=True)
class Difference:
    """A cell or a row that the other user changed."""

    label: str
    theirs: str
    # None if this user left it alone.
    mine: str | None


class Conflict:
    """Compares this user's entry with the record that someone else has saved.

    The entry must have been reviewed against the values that its page opened with.
    """

    def __init__(self, entry: Review, saved: Sheet) -> None:
        self.entry = entry
        self.saved = saved
        edited = differing_keys(entry.sheet.values, entry.stored) | entry.errors.keys()
        # A row that the other user removed comes back if this user changed something in it.
        edited_rows = {key.rpartition(".")[0] for key in edited if key.count(".") == 2}
        self.edited_keys = edited | edited_rows

    def merged(self, saved_as_typed: Typed) -> Typed:
        """Return inputs that, once saved, overwrite only what this user changed."""
        merged = {name: value for name, value in saved_as_typed.items() if not self._was_edited(name)}
        typed = self.entry.typed
        for name, value in typed.items():
            is_note = name.startswith(NOTE_PREFIXES) and bool(text(typed, name))
            if is_note or self._was_edited(name):
                merged[name] = value
        return merged

    def differences(self) -> list[Difference]:
        """List the cells that the other user changed, then the rows that they removed."""
        changed_keys = differing_keys(self.saved.values, self.entry.stored)
        differences = []
        for cell in self.saved.cells():
            if cell.key in changed_keys:
                own_text = self.entry.as_written(cell) if cell.key in self.edited_keys else None
                differences.append(Difference(self.saved.describe(cell), self.saved.text(cell), own_text))
        for key in sorted(changed_keys):
            if self.saved.values.get(key) is False:
                label = self.entry.sheet.label_of(key) or "A row"
                own_text = "Changed, so it is kept" if key in self.edited_keys else None
                differences.append(Difference(label, "Removed", own_text))
        return differences

    def _was_edited(self, input_name: str) -> bool:
        key, _, _ = input_name.partition(":")
        return key in self.edited_keys
