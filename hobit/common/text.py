import re

# PostgreSQL cannot store NUL or half a surrogate pair, and the rest are invisible accidents of pasting.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\u200b\ufeff\ud800-\udfff]")


def clean_text(text: str) -> str:
    """What a person typed, with one kind of line end and nothing invisible in or around it."""
    if text.isprintable():
        return text.strip()
    return _UNPRINTABLE.sub("", text.replace("\r\n", "\n").replace("\r", "\n")).strip()


def as_spreadsheet_text(text: str) -> str:
    """A spreadsheet would run text that starts like a formula. An apostrophe tells it not to."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "'", "\t", "\r")) else text
