"""The list of what was not carried over, or was changed on the way."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hobit.common.text import as_spreadsheet_text

NOTES_FILE = "not-carried-over.csv"
MAX_PRINTED = 160


class NotCarried(Exception):
    """Something in the dictionary cannot be carried over. The message says why, as a sentence."""


class Note(NamedTuple):
    """One thing that was changed or left out. `form` and `field` are as the dictionary spells them."""

    row: int
    form: str
    field: str
    what: str
    why: str


def as_csv(notes: Sequence[Note]) -> str:
    # With a byte-order mark, without which Excel misreads UTF-8.
    text = io.StringIO()
    text.write("\ufeff")
    writer = csv.writer(text)
    writer.writerow(Note._fields)
    for note in notes:
        texts = [as_spreadsheet_text(cell) for cell in (note.form, note.field, note.what, note.why)]
        # The row is 0 for a note about a whole form or the whole dictionary.
        writer.writerow([note.row or "", *texts])
    return text.getvalue()


def as_lines(notes: Sequence[Note]) -> Iterator[str]:
    """Yields the notes for printing, grouped by reason, since one often holds for hundreds of fields."""
    by_reason: dict[str, list[Note]] = {}
    for note in notes:
        by_reason.setdefault(note.why, []).append(note)
    for why, group in by_reason.items():
        yield why
        for note in group:
            names = [name for name in (note.form, note.field) if name]
            where = ".".join(names) or "The dictionary"
            what = " ".join(note.what.split())
            if len(what) > MAX_PRINTED:
                what = what[:MAX_PRINTED] + "…"
            yield f"  {where}: {what}"
        yield ""
