"""One file of a MedDRA release: a record on each line, `$` after each field, no header and no quoting."""

import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from adverse_events.coding.readers.content import BadValue, checked_code, checked_name
from hobit.errors import HobitError
from hobit.tables.decoding import UndecodableText, decode_text
from hobit.tables.errors import shorten
from hobit.tables.grid import clean
from hobit.tables.limits import MEGABYTE

# A release has under 100,000 lines in its longest file.
MAX_BYTES = 50 * MEGABYTE
MAX_LINES = 300_000


class Record(NamedTuple):
    """One line of a file. Its methods return a checked field, by its position from 0."""

    path: Path
    line: int
    fields: list[str]

    def value(self, position: int, check: Callable[[str], str]) -> str:
        """Return a field as `check` cleans it. The error for a bad one names its file, line and field."""
        try:
            return check(self.fields[position])
        except BadValue as error:
            raise HobitError(f"{self.path}, line {self.line}, field {position + 1}: {error}") from None

    def code(self, position: int) -> str:
        return self.value(position, checked_code)

    def name(self, position: int) -> str:
        return self.value(position, checked_name)

    def flag(self, position: int) -> bool:
        return self.value(position, _checked_flag) == "Y"

    def error(self, message: str) -> HobitError:
        return HobitError(f"{self.path}, line {self.line}: {message}")


def records(path: Path, *, fields: int) -> Iterator[Record]:
    """Yield each line that is not blank. It must have at least this many `fields`."""
    for number, line in enumerate(io.StringIO(_read_text(path), newline=None), start=1):
        if number > MAX_LINES:
            raise HobitError(f"{path}: There are more than {MAX_LINES:,} lines.")
        if not line.strip():
            continue
        record = Record(path, number, line.rstrip("\n").split("$", fields))
        if len(record.fields) < fields:
            raise record.error(
                f"The line needs at least {fields} fields separated by $, and has {len(record.fields)}."
            )
        yield record


def records_by_code(path: Path, *, fields: int) -> dict[str, Record]:
    """Return the file's records by the code in their first field, which must be unique."""
    by_code: dict[str, Record] = {}
    for record in records(path, fields=fields):
        code = record.code(0)
        if code in by_code:
            raise record.error(f"The code {code} is on line {by_code[code].line} too.")
        by_code[code] = record
    return by_code


def _read_text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise HobitError(f"{path}: The file is larger than {MAX_BYTES // MEGABYTE} MB.")
    try:
        text = decode_text(data)
    except UndecodableText as error:
        raise HobitError(f"{path}: {error}") from None
    if not text.strip():
        raise HobitError(f"{path}: The file is empty.")
    return text


def _checked_flag(text: str) -> str:
    flag = clean(text).upper()
    if flag not in ("Y", "N"):
        raise BadValue(f"'{shorten(flag)}' is neither Y nor N.")
    return flag
