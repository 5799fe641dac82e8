"""Cleans typed text for storing, and makes stored text safe for a spreadsheet."""

import re

# PostgreSQL cannot store NUL or half a surrogate pair, and the rest are invisible accidents of pasting.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\u200b\ufeff\ud800-\udfff]")


def clean_text(text: str) -> str:
    """Return what a person typed, with one kind of line end and nothing invisible in or around it."""
    if text.isprintable():
        return text.strip()
    with_newlines = text.replace("\r\n", "\n").replace("\r", "\n")
    return _UNPRINTABLE.sub("", with_newlines).strip()


def as_spreadsheet_text(text: str) -> str:
    """Put an apostrophe before text that starts like a formula, so that a spreadsheet does not run it."""
    if text.startswith(("=", "+", "-", "@", "'", "\t", "\r")):
        return f"'{text}"
    return text
