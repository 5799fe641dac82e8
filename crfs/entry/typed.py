"""A form as text, the way a page sends it. Every path into a record starts here, so all share one reading.

A cell's key names its main input. Its other inputs add `:time`, `:fold`, `:unit` or `:missing` to the key.
"""

import secrets
import time
from collections.abc import Mapping, Sequence
from datetime import datetime, tzinfo
from typing import Any

from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.values import FULL_DATE_LENGTH, missing_reason
from hobit.common.text import clean_text
from hobit.trial.times import instants_at

Typed = Mapping[str, str | Sequence[str]]
# A choice offers its missing reasons among its options, told apart from codes by this mark.
MISSING_MARK = "?"
# What the input named by a row's own key holds.
KEPT = "1"
REMOVED = "0"


def texts(typed: Typed, name: str) -> list[str]:
    """Return every text sent under this name, cleaned and without the blanks."""
    given = typed.get(name)
    if not given:
        return []
    if isinstance(given, str):
        given = [given]
    cleaned = map(clean_text, given)
    return [value for value in cleaned if value]


def text(typed: Typed, name: str) -> str:
    """Return the last text sent under this name that is not blank, or else an empty string."""
    given = typed.get(name)
    if not given:
        return ""
    if isinstance(given, str):
        return clean_text(given)
    values = texts(typed, name)
    return values[-1] if values else ""


def new_row_id() -> str:
    """Return an ID that sorts after earlier rows, and differs from one that someone else adds now."""
    microseconds = time.time_ns() // 1000
    return f"r{microseconds:014x}{secrets.token_hex(2)}"


def as_typed(sheet: Sheet) -> dict[str, str | Sequence[str]]:
    """Return what a page would send for these values if nothing were touched."""
    typed: dict[str, str | Sequence[str]] = {}
    for group in sheet.form.groups:
        if group.is_grid:
            continue
        # The page also sends a log's removed rows, which `sheet.cells` leaves out.
        for row in sheet.rows(group, with_removed=True):
            row_key = f"{group.name}.{row}"
            typed[row_key] = KEPT if sheet.values[row_key] else REMOVED
            for field in sheet.form.fields_of(group):
                typed |= cell_as_typed(Cell(field, row), sheet.values, sheet.casebook.zone)
    for cell in sheet.cells():
        typed |= cell_as_typed(cell, sheet.values, sheet.casebook.zone)
    return typed


def cell_as_typed(cell: Cell, values: Mapping[str, Any], zone: tzinfo) -> dict[str, str | Sequence[str]]:
    """Return the text of each of the cell's inputs, by name. This is the reverse of `read_cell`."""
    field = cell.field
    key = cell.key
    stored = values.get(key)
    if stored is None:
        return {}
    if reason := missing_reason(stored):
        if field.options:
            return {key: MISSING_MARK + reason}
        return {f"{key}:missing": reason}
    if field.type == "choices":
        return {key: list(stored)}
    if field.other_units:
        return {key: stored["value"], f"{key}:unit": stored["unit"]}
    if field.type == "datetime" and len(stored) > FULL_DATE_LENGTH:
        local = datetime.fromisoformat(stored).astimezone(zone)
        inputs: dict[str, str | Sequence[str]] = {
            key: local.date().isoformat(),
            f"{key}:time": f"{local:%H:%M:%S}" if local.second else f"{local:%H:%M}",
        }
        came_twice = len(instants_at(local.replace(tzinfo=None), zone)) > 1
        if came_twice:
            inputs[f"{key}:fold"] = f"{local:%z}"
        return inputs
    return {key: str(stored)}
