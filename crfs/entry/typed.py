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
KEPT, REMOVED = "1", "0"


def texts(typed: Typed, name: str) -> list[str]:
    if not (given := typed.get(name)):
        return []
    return list(filter(None, map(clean_text, [given] if isinstance(given, str) else given)))


def text(typed: Typed, name: str) -> str:
    """The last that is not blank."""
    given = typed.get(name, "")
    if isinstance(given, str):
        return given and clean_text(given)
    return next(reversed(texts(typed, name)), "")


def new_row_id() -> str:
    """Sorts after earlier rows, and differs from one that someone else adds at the same time."""
    return f"r{time.time_ns() // 1000:014x}{secrets.token_hex(2)}"


def as_typed(sheet: Sheet) -> dict[str, str | Sequence[str]]:
    """What a page would send for these values if nothing were touched."""
    typed: dict[str, str | Sequence[str]] = {}
    for group in sheet.form.groups:
        if not group.is_grid:
            for row in sheet.rows(group, with_removed=True):
                typed[f"{group.name}.{row}"] = KEPT if sheet.values[f"{group.name}.{row}"] else REMOVED
                for field in sheet.form.fields_of(group):
                    typed |= cell_as_typed(Cell(field, row), sheet.values, sheet.casebook.zone)
    for cell in sheet.cells():
        typed |= cell_as_typed(cell, sheet.values, sheet.casebook.zone)
    return typed


def cell_as_typed(cell: Cell, values: Mapping[str, Any], zone: tzinfo) -> dict[str, str | Sequence[str]]:
    field, key, stored = cell.field, cell.key, values.get(cell.key)
    if stored is None:
        return {}
    if reason := missing_reason(stored):
        return {key: MISSING_MARK + reason} if field.options else {f"{key}:missing": reason}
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
        if len(instants_at(local.replace(tzinfo=None), zone)) > 1:
            inputs[f"{key}:fold"] = f"{local:%z}"
        return inputs
    return {key: str(stored)}
