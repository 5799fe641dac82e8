"""A record's values in JSON, to the inputs that a page would send for them."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from crfs.actions import EntryRefused
from crfs.casebooks.casebook import Sheet
from crfs.definitions.schema import Field
from crfs.entry.typed import KEPT, REMOVED
from exchange.amending import Inputs

HELP = (
    "By field name, or `group.row.field` in a group, where you choose a new row's ID. A value is text, a "
    'number, a list of codes, `{"value": 108, "unit": "mg/dL"}` or `{"missing": "unknown"}`. null clears it, '
    "and `group.row: false` removes a row. A field marked `partial` also takes a day, a month or a year."
)


def cells_from(values: Mapping[str, Any], sheet: Sheet) -> dict[str, Inputs]:
    cells: dict[str, Inputs] = {}
    errors = {}
    for key, value in values.items():
        try:
            for name, inputs in _read(key, value, sheet).items():
                # A row that is removed in so many words stays removed.
                if name == key or name not in values:
                    cells[name] = inputs
        except ValueError as error:
            errors[key[:100]] = str(error)
    if errors:
        raise EntryRefused(errors)
    return cells


def _read(key: str, value: Any, sheet: Sheet) -> dict[str, Inputs]:
    form, parts = sheet.form, key.split(".")
    group = form.groups_by_name.get(parts[0]) if len(parts) > 1 else None
    if group and not (
        parts[1] in sheet.rows(group) if group.is_grid else re.fullmatch(r"[a-z0-9]{1,24}", parts[1])
    ):
        known = sheet.rows(group)
        raise ValueError(
            f"The rows are {known[0]} to {known[-1]}."
            if group.is_grid and known
            else "A row's ID is up to 24 lower-case letters and digits."
        )
    if group and len(parts) == 2 and not group.is_grid and isinstance(value, bool):
        return {key: {"": KEPT if value else REMOVED}}
    field = form.by_name.get(parts[-1])
    if field is None or len(parts) != (3 if field.group else 1) or field.group != (group and group.name):
        raise ValueError(f"Version {form.version} of this form has no such key.")
    if field.calculation:
        raise ValueError("This is calculated, and cannot be set.")
    row: dict[str, Inputs] = (
        {".".join(parts[:2]): {"": KEPT}} if group and not group.is_grid and value is not None else {}
    )
    return {key: _inputs(field, value), **row}


def _inputs(field: Field, value: Any) -> Inputs:
    if value is None:
        return {}
    if isinstance(value, dict) and set(value) == {"missing"}:
        return {":missing": _text(value["missing"])}
    if isinstance(value, dict) and set(value) == {"value", "unit"}:
        if not field.unit or value["unit"] not in list(field.units):
            raise ValueError(
                f"The unit is {' or '.join(field.units)}." if field.unit else "This field has no unit."
            )
        return {"": _text(value["value"]), ":unit": value["unit"]}
    if isinstance(value, list) and field.type == "choices":
        return {"": list(map(_text, value))}
    if field.type == "yesno":
        return {"": _yesno_code(value)}
    return {"": _text(value)}


def _yesno_code(value: Any) -> str:
    """A program's true and "Yes" stay code 1, even after an amendment gives the codes other labels."""
    if isinstance(value, bool):
        return str(int(value))
    text = _text(value)
    return {"yes": "1", "no": "0"}.get(text.strip().casefold(), text)


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | Decimal):
        raise ValueError("This field takes text or a number there.")
    return str(value)
