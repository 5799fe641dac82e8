"""A field's columns in a flat table, and its value as text in them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from typing import Any, Literal

from crfs.definitions.schema import MISSING_REASONS, Field, Form
from crfs.definitions.values import missing_reason

# `text` is typed by people, and a `code` is not. `worked_out` is the result of a calculation, of any type.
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
CHECKBOX_OPTIONS = (("1", "Checked"), ("0", "Unchecked"))


@dataclass(frozen=True)
class Column:
    name: str
    label: str
    kind: Kind
    unit: str = ""
    options: tuple[tuple[str, str], ...] = ()
    # The latest version of the form that has the field. None for a column that describes the record.
    version: int | None = None
    calculation: str = ""
    element: str = ""
    # A date or a time that may stop at the day, the month or the year.
    is_partial: bool = False


def columns_of(form: Form, field: Field) -> Iterator[Column]:
    """Yields the columns of the field's value, then of its unit and of why it is missing, if it has those."""
    base = Column(
        name=field.name,
        label=field.label,
        kind="code",
        version=form.version,
        calculation=" ".join(field.calculation.split()),
        element=field.element,
    )
    if field.type == "choices":
        for code, label in field.options.items():
            yield replace(
                base,
                name=f"{field.name}.{code}",
                label=f"{field.label}: {label}",
                kind="integer",
                options=CHECKBOX_OPTIONS,
            )
    else:
        yield replace(
            base,
            kind=_KINDS.get(field.type, "code"),
            # A field with several units has a column that gives each value's own.
            unit="" if field.other_units else field.unit,
            options=tuple(field.options.items()),
            is_partial=field.partial,
        )
    if field.other_units:
        units = tuple((unit, unit) for unit in field.units)
        yield replace(base, name=f"{field.name}:unit", label=f"Unit of: {field.label}", options=units)
    if reasons := form.reasons_for(field):
        options = tuple((reason, MISSING_REASONS[reason]) for reason in reasons)
        label = f"Why missing: {field.label}"
        yield replace(base, name=f"{field.name}:missing", label=label, options=options)


def cells_of(field: Field, stored: Any) -> Cells:
    """Returns a stored value's texts by column. An untouched multiple choice has none, not zeros."""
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
    if isinstance(value, date | datetime):
        return value.isoformat()
    if value is None:
        return ""
    return str(value)
