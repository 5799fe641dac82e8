"""Reads numbers from a form, each with the time at which it was observed."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal

from crfs.casebooks.casebook import Sheet
from crfs.definitions.schema import Field
from crfs.expressions import Value
from hobit.clinical.burden import Reading


def observations_on(sheet: Sheet, field_names: list[str], *, default_time: datetime) -> list[Reading]:
    """Return every number in these fields of a sheet. Those without a time of their own get the default."""
    readings = []
    for name in field_names:
        field = sheet.form.by_name.get(name)
        if field is None:
            continue
        for row in _rows_of(sheet, field):
            value = number_from(sheet.value(name, row))
            if value is not None:
                observed_at = _time_of(sheet, field, row) or default_time
                readings.append((observed_at, value))
    return readings


def number_from(value: Value) -> float | None:
    """Return a number, or a choice code made of digits, as a float. Anything else gives None."""
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, str) and value.isdecimal():
        return float(value)
    return None


def as_instant(value: Value) -> datetime | None:
    """Return a value if it is a date with a time, and otherwise None."""
    return value if isinstance(value, datetime) else None


def _rows_of(sheet: Sheet, field: Field) -> Sequence[str | None]:
    """Return the rows that a field has a value in. Outside a group, its only row is None."""
    if not field.group:
        return [None]
    return sheet.rows(sheet.form.groups_by_name[field.group])


def _time_of(sheet: Sheet, field: Field, row: str | None) -> datetime | None:
    """Return the first date and time that is filled in on the field's row or, outside a group, its form."""
    for time_field in sheet.form.datetimes:
        if time_field.group != field.group:
            continue
        if instant := as_instant(sheet.value(time_field.name, row)):
            return instant
    return None
