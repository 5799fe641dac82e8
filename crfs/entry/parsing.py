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
    """Return the value to store for what was typed in a cell's inputs, or None if they are blank."""
    field = cell.field
    key = cell.key
    given = texts(typed, key)
    reasons = texts(typed, f"{key}:missing")
    if field.options:
        # A choice sends its missing reasons in the same input as its codes.
        reasons += [code.removeprefix(MISSING_MARK) for code in given if code.startswith(MISSING_MARK)]
        given = [code for code in given if not code.startswith(MISSING_MARK)]
    has_time = field.type == "datetime" and bool(text(typed, f"{key}:time"))
    has_value = bool(given) or has_time

    if reasons:
        reason = reasons[0]
        if reason not in form.reasons_for(field):
            raise ValueError(f"'{reason:.40}' is not offered as a reason for this field to be missing.")
        if has_value or len(set(reasons)) > 1:
            raise ValueError(f"Give an answer or mark it '{MISSING_REASONS[reason]}', but not both.")
        return {"missing": reason}
    if not has_value:
        return None
    if field.options:
        return _read_options(field, given)
    if field.type in NUMERIC:
        return _read_number(field, given[-1], text(typed, f"{key}:unit"))
    return _read_text(field, text(typed, key), typed, key, casebook)


def within(field: Field, stored: Any, bounds: list[float]) -> bool:
    """Whether a stored number lies within the bounds, in its own unit. A blank or missing one does."""
    if stored is None or missing_reason(stored):
        return True
    low, high = bounds_in(field, bounds, unit_of(field, stored))
    number = stored["value"] if field.other_units else stored
    return low <= Decimal(number) <= high


def unit_of(field: Field, stored: Any) -> str:
    return str(stored["unit"]) if field.other_units else field.unit


def _read_text(field: Field, given: str, typed: Typed, key: str, casebook: Casebook) -> str | None:
    match field.type:
        case "date" if not field.partial:
            return dates.parse_date(given).isoformat()
        case "date" | "partial_date":
            return dates.parse_partial_date(given)
        case "datetime":
            time_of_day = text(typed, f"{key}:time")
            offset = text(typed, f"{key}:fold")
            if field.partial:
                return dates.parse_partial_instant(given, time_of_day, offset, casebook.zone)
            return dates.parse_instant(given, time_of_day, offset, casebook.zone).isoformat()
    limit = MAX_LENGTHS[field.type]
    if len(given) > limit:
        raise ValueError(f"This is {len(given):,} characters long. Shorten it to {limit:,} or fewer.")
    if field.type != "notes":
        # A one-line input drops line breaks, so a stored one would change on an untouched save.
        given = given.replace("\n", " ")
    return given or None


def _read_options(field: Field, given: list[str]) -> str | list[str]:
    codes = {_code_of(field, answer) for answer in given}
    # In the form's order, so that the same choices are always stored alike.
    chosen = [code for code in field.options if code in codes]
    if field.type != "choices":
        if len(chosen) > 1:
            raise ValueError("Choose one option only.")
        return chosen[0]
    for code in chosen:
        if code in field.exclusive and len(chosen) > 1:
            raise ValueError(f"'{field.options[code]}' cannot go with another option.")
    return chosen


def _code_of(field: Field, answer: str) -> str:
    """Accept an option's code or its label, because a grid's cells are typed or pasted."""
    if answer in field.options:
        return answer
    code = field.codes.get(answer.casefold(), answer)
    if code not in field.options:
        labels = ", ".join(field.options.values())
        raise ValueError(f"'{code:.40}' is not one of the options: {labels:.200}.")
    return code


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
