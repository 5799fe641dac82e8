"""The list of what was not carried over, or was changed on the way."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hobit.common.text import as_spreadsheet_text

NOTES_FILE = "not-carried-over.csv"
MAX_PRINTED = 160


class NotCarried(Exception):
    """The message says why, as a sentence."""


class Note(NamedTuple):
    """`form` and `field` are as the dictionary spells them."""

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
    writer.writerows([note.row or "", *map(as_spreadsheet_text, note[1:])] for note in notes)
    return text.getvalue()


def as_lines(notes: Sequence[Note]) -> Iterator[str]:
    """Grouped by reason, since one reason often holds for hundreds of fields."""
    by_reason: dict[str, list[Note]] = {}
    for note in notes:
        by_reason.setdefault(note.why, []).append(note)
    for why, group in by_reason.items():
        yield why
        for note in group:
            place = ".".join(filter(None, [note.form, note.field])) or "The dictionary"
            what = " ".join(note.what.split())
            yield f"  {place}: {what[:MAX_PRINTED]}{'…' if len(what) > MAX_PRINTED else ''}"
        yield ""
