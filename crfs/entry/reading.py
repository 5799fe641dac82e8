"""One cell, from typed text to the value that is stored. Each ValueError says what to type instead."""

from decimal import Decimal
from typing import Any

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.form_values import Cell
from crfs.definitions.schema import MISSING_REASONS, NUMERIC, Field, Form
from crfs.definitions.values import bounds_in, missing_reason, show_bounds
from crfs.entry import dates
from crfs.entry.typed import MISSING_MARK, Typed, text, texts
from hobit.common.numbers import parse_number

MAX_LENGTHS = {"text": 500, "notes": 20_000}


def read_cell(cell: Cell, typed: Typed, form: Form, casebook: Casebook) -> Any:
    """None for a blank."""
    field, key = cell.field, cell.key
    given, reasons = texts(typed, key), texts(typed, f"{key}:missing")
    if field.options:
        reasons += [each.removeprefix(MISSING_MARK) for each in given if each.startswith(MISSING_MARK)]
        given = [each for each in given if not each.startswith(MISSING_MARK)]
    has_value = bool(given or (field.type == "datetime" and text(typed, f"{key}:time")))
    if reasons:
        if reasons[0] not in form.reasons_for(field):
            raise ValueError(f"'{reasons[0]:.40}' is not offered as a reason for this field to be missing.")
        if has_value or len(set(reasons)) > 1:
            raise ValueError(f"Give an answer or mark it '{MISSING_REASONS[reasons[0]]}', but not both.")
        return {"missing": reasons[0]}
    if not has_value:
        return None
    if field.options:
        return _read_options(field, given)
    if field.type in NUMERIC:
        return _read_number(field, given[-1], text(typed, f"{key}:unit"))
    return _read_text(field, text(typed, key), typed, key, casebook)


def within(field: Field, stored: Any, bounds: list[float]) -> bool:
    if stored is None or missing_reason(stored):
        return True
    low, high = bounds_in(field, bounds, unit_of(field, stored))
    return low <= Decimal(stored["value"] if field.other_units else stored) <= high


def unit_of(field: Field, stored: Any) -> str:
    return str(stored["unit"]) if field.other_units else field.unit


def _read_text(field: Field, given: str, typed: Typed, key: str, casebook: Casebook) -> str | None:
    match field.type:
        case "date" if not field.partial:
            return dates.parse_date(given).isoformat()
        case "date" | "partial_date":
            return dates.parse_partial_date(given)
        case "datetime":
            parts = text(typed, f"{key}:time"), text(typed, f"{key}:fold")
            if field.partial:
                return dates.parse_partial_instant(given, *parts, casebook.zone)
            return dates.parse_instant(given, *parts, casebook.zone).isoformat()
    limit = MAX_LENGTHS[field.type]
    if len(given) > limit:
        raise ValueError(f"This is {len(given):,} characters long. Shorten it to {limit:,} or fewer.")
    # A one-line input drops line breaks, so a stored one would change on an untouched save.
    return (given if field.type == "notes" else given.replace("\n", " ")) or None


def _read_options(field: Field, given: list[str]) -> str | list[str]:
    # A grid's cells are typed or pasted, so they hold labels.
    given = [each if each in field.options else field.codes.get(each.casefold(), each) for each in given]
    for code in given:
        if code not in field.options:
            raise ValueError(
                f"'{code:.40}' is not one of the options: {', '.join(field.options.values()):.200}."
            )
    chosen = [code for code in field.options if code in given]
    if field.type != "choices":
        if len(chosen) > 1:
            raise ValueError("Choose one option only.")
        return chosen[0]
    for code in chosen:
        if code in field.exclusive and len(chosen) > 1:
            raise ValueError(f"'{field.options[code]}' cannot go with another option.")
    return chosen


def _read_number(field: Field, given: str, unit: str) -> Any:
    number = parse_number(given)
    stored: Any = f"{number:f}"
    if field.other_units:
        if unit not in field.units:
            raise ValueError(f"Choose the unit: {' or '.join(field.units)}.")
        stored = {"value": stored, "unit": unit}
    if field.limits and not within(field, stored, field.limits):
        raise ValueError(f"This must be from {show_bounds(field, field.limits, unit_of(field, stored))}.")
    if field.type != "integer":
        return stored
    if number != number.to_integral_value():
        raise ValueError("Type a whole number.")
    return int(number)
