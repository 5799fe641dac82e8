"""The error for an invalid expression. Only parsing raises it; evaluation never fails."""

from hobit.errors import HobitError

_LONGEST_QUOTE = 40


class ExpressionError(HobitError):
    """The text is not a valid expression. The message gives the cause and the position."""


def error_at(source: str, offset: int, cause: str) -> ExpressionError:
    """Return an error that gives the line and column of the character at `offset`."""
    line = source.count("\n", 0, offset) + 1
    column = offset - source.rfind("\n", 0, offset)
    return ExpressionError(f"{cause} (line {line}, column {column}).")


def quoted(text: str) -> str:
    """Quote part of an expression for a message, shortened and with unprintable characters escaped."""
    if len(text) > _LONGEST_QUOTE:
        text = text[:_LONGEST_QUOTE] + "…"
    return repr(text)
