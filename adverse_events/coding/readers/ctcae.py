"""Reads the National Cancer Institute's workbook of CTCAE v5, or a CSV saved from it."""

import re
from collections.abc import Callable, Iterable
from pathlib import Path

from adverse_events.coding.models import Release
from adverse_events.coding.readers.content import (
    BadValue,
    Content,
    Entry,
    checked_code,
    checked_name,
    checked_version,
    resolve_version,
)
from hobit.tables import Row, read_table_file

CODE = "MedDRA Code"
ORGAN_CLASS = "MedDRA SOC"
TERM = "CTCAE Term"
COLUMNS = (CODE, ORGAN_CLASS, TERM)
_CHANGE_COLUMN = re.compile(r"CTCAE[\s_-]+v([0-9]{1,3}\.[0-9]{1,3})[\s_-]+Change", re.IGNORECASE)


def read_ctcae(path: Path, version: str) -> Content:
    table = read_table_file(path, columns=COLUMNS)
    entries: dict[str, Entry] = {}
    for row in table.rows:
        code = _cell(row, CODE, checked_code)
        name = _cell(row, TERM, checked_name)
        if code in entries:
            raise row.error(CODE, f"The code {code} is on an earlier row too.")
        organ_class = _cell(row, ORGAN_CLASS, checked_name)
        # CTCAE has one level only, so each term is its own preferred term.
        entries[code] = Entry(code, name, preferred_code=code, preferred_name=name, organ_class=organ_class)
    if not entries:
        raise table.error("There are no terms below the header.")
    version = resolve_version(stated=_stated_version(table.columns), given=version, source=table.source)
    return Content(Release.Dictionary.CTCAE.value, version, list(entries.values()))


def _stated_version(headings: Iterable[str]) -> str:
    """Return the version in a heading such as "CTCAE v5.0 Change", or an empty string if there is none."""
    versions = []
    for heading in headings:
        match = _CHANGE_COLUMN.match(heading)
        if match:
            versions.append(checked_version(match[1]))
    return max(versions, default="")


def _cell(row: Row, column: str, check: Callable[[str], str]) -> str:
    try:
        return check(row.code(column))
    except BadValue as error:
        raise row.error(column, str(error)) from None
