"""The errors that reading a table can raise."""

from hobit.errors import HobitError


class TableError(HobitError):
    """A fault in a table. Its text names the file, and the sheet, row and column where they are known."""

    def __init__(self, message: str, *, source: str = "", row: int | None = None, column: str = "") -> None:
        self.message = message
        self.source = source
        self.row = row
        self.column = column
        location = []
        if source:
            location.append(source)
        if row:
            location.append(f"row {row}")
        if column:
            location.append(f"column '{column}'")
        if location:
            message = f"{', '.join(location)}: {message}"
        super().__init__(message)


class MissingColumns(TableError):
    """No row has all the columns that were asked for."""


def shorten(text: str, length: int = 40) -> str:
    """Return a cell's text, cut and cleaned so that a message can quote it on one line."""
    shown = "".join(character if character.isprintable() else " " for character in text[:length])
    if len(text) > length:
        return f"{shown}…"
    return shown
