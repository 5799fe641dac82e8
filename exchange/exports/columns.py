"""A field's columns in a flat table, and its value as text in them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from typing import Any, Literal

from crfs.definitions.schema import MISSING_REASONS, Field, Form
from crfs.definitions.values import missing_reason

# `text` is typed by people, and a `code` is not. `worked_out` is a calculation's, of whatever type.
Kind = Literal["text", "code", "integer", "decimal", "date", "datetime", "worked_out"]
# By column. An empty cell may be left out.
Cells = dict[str, str]

_KINDS: dict[str, Kind] = {
    "text": "text",
    "notes": "text",
    "integer": "integer",
    "decimal": "decimal",
    "date": "date",
    "datetime": "datetime",
    "calculated": "worked_out",
}
TICKED = (("1", "Ticked"), ("0", "Not ticked"))


@dataclass(frozen=True)
class Column:
    name: str
    label: str
    kind: Kind
    unit: str = ""
    options: tuple[tuple[str, str], ...] = ()
    # Of the form that it was last in. None for a column that describes the record.
    version: int | None = None
    calculation: str = ""
    element: str = ""
    # A date or a time that may stop at the day, the month or the year.
    is_partial: bool = False


def columns_of(form: Form, field: Field) -> Iterator[Column]:
    def column(name: str, label: str, kind: Kind, unit: str = "", options: Any = ()) -> Column:
        return Column(
            name,
            label,
            kind,
            unit,
            tuple(options),
            form.version,
            " ".join(field.calculation.split()),
            field.element,
        )

    if field.type == "choices":
        for code, label in field.options.items():
            yield column(f"{field.name}.{code}", f"{field.label}: {label}", "integer", options=TICKED)
    else:
        unit = "" if field.other_units else field.unit
        own = column(field.name, field.label, _KINDS.get(field.type, "code"), unit, field.options.items())
        yield replace(own, is_partial=field.partial)
    if field.other_units:
        yield column(
            f"{field.name}:unit",
            f"Unit of: {field.label}",
            "code",
            options=((each, each) for each in field.units),
        )
    if reasons := form.reasons_for(field):
        yield column(
            f"{field.name}:missing",
            f"Why missing: {field.label}",
            "code",
            options=((each, MISSING_REASONS[each]) for each in reasons),
        )


def cells_of(field: Field, stored: Any) -> Cells:
    """An untouched checkbox has no cells, and so is never read as 0."""
    if stored is None:
        return {}
    if reason := missing_reason(stored):
        return {f"{field.name}:missing": reason}
    if field.type == "choices":
        return {f"{field.name}.{code}": str(int(code in stored)) for code in field.options}
    if field.other_units:
        return {field.name: stored["value"], f"{field.name}:unit": stored["unit"]}
    return {field.name: as_text(stored)}


def as_text(value: object) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, tuple):
        return "; ".join(map(as_text, value))
    return value.isoformat() if isinstance(value, date | datetime) else "" if value is None else str(value)
