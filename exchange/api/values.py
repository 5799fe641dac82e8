"""Turns a record's values in JSON into the inputs that a form's page would send for them."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from crfs.actions import EntryRefused
from crfs.casebooks.casebook import Sheet
from crfs.definitions.schema import Field, Group
from crfs.entry.typed import KEPT, REMOVED
from exchange.amending import Inputs
from exchange.labels.choices import ChoiceReader
from exchange.labels.versions import history_of

HELP = (
    "By field name, or `group.row.field` in a group, where you choose a new row's ID. A value is text, a "
    'number, a list of codes, `{"value": 108, "unit": "mg/dL"}` or `{"missing": "unknown"}`. null clears it, '
    "and `group.row: false` removes a row. A field marked `partial` also takes a day, a month or a year."
)


def cells_from(values: Mapping[str, Any], sheet: Sheet) -> dict[str, Inputs]:
    """Returns the inputs by the key of a cell or row. Refuses all the bad values together."""
    cells: dict[str, Inputs] = {}
    errors = {}
    for key, value in values.items():
        try:
            for name, inputs in _read(key, value, sheet).items():
                # A value implies that its row is kept, unless the caller says otherwise about that row.
                if name == key or name not in values:
                    cells[name] = inputs
        except ValueError as error:
            errors[key[:100]] = str(error)
    if errors:
        raise EntryRefused(errors)
    return cells


def _read(key: str, value: Any, sheet: Sheet) -> dict[str, Inputs]:
    """Reads one key, which is `field`, `group.row` or `group.row.field`."""
    form = sheet.form
    parts = key.split(".")
    group = None
    if len(parts) > 1:
        group = form.groups_by_name.get(parts[0])
    if group:
        _check_row_id(parts[1], group, sheet)
    has_free_rows = group is not None and not group.is_grid
    if has_free_rows and len(parts) == 2 and isinstance(value, bool):
        return {key: {"": KEPT if value else REMOVED}}

    field = form.by_name.get(parts[-1])
    group_name = group.name if group else None
    expected_parts = 3 if group else 1
    if field is None or field.group != group_name or len(parts) != expected_parts:
        raise ValueError(f"Version {form.version} of this form has no such key.")
    if field.calculation:
        raise ValueError("This is calculated, and cannot be set.")
    cells = {key: _inputs(field, value, sheet)}
    if has_free_rows and value is not None:
        row_key = ".".join(parts[:2])
        cells[row_key] = {"": KEPT}
    return cells


def _check_row_id(row_id: str, group: Group, sheet: Sheet) -> None:
    if group.is_grid:
        known = sheet.rows(group)
        if row_id in known:
            return
        if known:
            raise ValueError(f"The rows are {known[0]} to {known[-1]}.")
    elif re.fullmatch(r"[a-z0-9]{1,24}", row_id):
        return
    raise ValueError("A row's ID is up to 24 lower-case letters and digits.")


def _inputs(field: Field, value: Any, sheet: Sheet) -> Inputs:
    if value is None:
        return {}
    if isinstance(value, dict) and set(value) == {"missing"}:
        return {":missing": _text(value["missing"])}
    if isinstance(value, dict) and set(value) == {"value", "unit"}:
        if not field.unit:
            raise ValueError("This field has no unit.")
        # In a list, because the caller's value may not be hashable.
        if value["unit"] not in list(field.units):
            raise ValueError(f"The unit is {' or '.join(field.units)}.")
        return {"": _text(value["value"]), ":unit": value["unit"]}
    if isinstance(value, list) and field.type == "choices":
        return {"": _choices(field, [_text(item) for item in value], sheet)}
    if field.options:
        text = _yesno_code(value) if field.type == "yesno" else _text(value)
        [choice] = _choices(field, [text], sheet)
        return {"": choice}
    return {"": _text(value)}


def _choices(field: Field, texts: list[str], sheet: Sheet) -> list[str]:
    """Replaces a label from another version of the form with its code. Any other text is unchanged."""
    unknown = {text for text in texts if text.strip().casefold() not in field.codes}
    if field.is_plain_yesno or not unknown:
        return texts
    reader = ChoiceReader(history_of(sheet.casebook.catalog, sheet.form.name), field.name)
    codes = {text: reader.code_for(text.strip()) for text in unknown}
    return [codes.get(text) or text for text in texts]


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
