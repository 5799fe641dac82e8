"""The words with which a file says that it has no value."""

from crfs.definitions.schema import MISSING_REASONS

_NO_VALUE = ("na", "n/a", "nan", "null", "-", "--", ".")


def is_placeholder(text: str) -> bool:
    """Returns whether the text only stands in for an empty cell, as "NA" does."""
    return text.casefold() in _NO_VALUE


def is_blank(text: str) -> bool:
    return not text or is_placeholder(text)


def missing_code(text: str) -> str:
    """Returns the code of the reason that a text such as "Not done" gives, or "" if it gives none."""
    for code, label in MISSING_REASONS.items():
        if text.casefold() in (code, label.casefold()):
            return code
    return ""
