"""Reads a table of hourly values into a grid's inputs, for the user to look over before saving."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, tzinfo

from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import HOUR_ROW, Cell
from crfs.definitions.schema import NUMERIC, Field
from crfs.entry.typed import Typed, text
from hobit.common.numbers import parse_number
from hobit.errors import Refused
from hobit.tables import Row, Table, TableError, read_table
from hobit.tables.datetimes import ParsedDateTime, read_datetimes
from hobit.tables.errors import MissingColumns
from hobit.trial.times import show_instant

TIME_COLUMNS = ("time", "date time", "date/time", "date and time", "timestamp", "hour", "date")
NO_VALUE = ("", "na", "n/a", "nan", "null", "-", "--", ".")
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]\s*$")


@dataclass
class Upload:
    """What a table would change in a grid, and what was skipped."""

    name: str = ""
    # The text for each input that the table fills or alters.
    changed: dict[str, str] = field(default_factory=dict)
    # Label, earlier text and new text, where the input held something else.
    replaced: list[tuple[str, str, str]] = field(default_factory=list)
    skipped_rows: list[int] = field(default_factory=list)
    skipped_columns: list[str] = field(default_factory=list)


def read_upload(data: bytes, name: str, sheet: Sheet, group_name: str, typed: Typed) -> Upload:
    """Match a table's rows and columns to an hourly grid's inputs.

    An empty cell leaves its input alone. Rows that are not on one of the grid's hours are listed and skipped.
    """
    group = sheet.form.groups_by_name.get(group_name)
    if group is None or not group.hours:
        raise Refused("Only an hourly grid can be filled from a table.")
    zone = sheet.casebook.zone
    hours = sheet.hours(group)
    table, time_columns = _read_with_time_columns(data, name)
    typed_fields = [grid_field for grid_field in sheet.form.fields_of(group) if not grid_field.calculation]
    fields_by_column = _match_columns(table, typed_fields)

    used_columns = [*fields_by_column, *time_columns]
    used_names = {_normalized(column) for column in used_columns}
    skipped_columns = [column for column in table.columns if column and _normalized(column) not in used_names]
    upload = Upload(name, skipped_columns=skipped_columns)

    rows = [row for row in table.rows if _has_text(row, used_columns)]
    for row, hour in _with_hours(rows, time_columns, hours, zone):
        if hour is None:
            upload.skipped_rows.append(row.number)
            continue
        for column, grid_field in fields_by_column.items():
            cell = Cell(grid_field, hour.strftime(HOUR_ROW))
            old = text(typed, cell.key)
            new = _cell_text(row, column, grid_field)
            if new and not _is_same_value(grid_field, old, new):
                upload.changed[cell.key] = new
                if old:
                    upload.replaced.append((sheet.describe(cell), old, new))
    if len(upload.skipped_rows) == len(rows):
        first = show_instant(hours[0], zone)
        last = show_instant(hours[-1], zone)
        raise table.error(f"No row is on one of this form's hours, {first} to {last}.")
    return upload


def _has_text(row: Row, columns: list[str]) -> bool:
    return any(row.text(column) for column in columns)


def _read_with_time_columns(data: bytes, name: str) -> tuple[Table, list[str]]:
    for column in TIME_COLUMNS:
        with suppress(MissingColumns):
            table = read_table(data, name=name, columns=[column])
            if column in ("time", "hour") and table.has("date"):
                return table, ["date", column]
            return table, [column]
    raise TableError("There is no column named time. Add a header row, such as: time, ICP, MAP.", source=name)


def _match_columns(table: Table, fields: list[Field]) -> dict[str, Field]:
    """Return the field of each column that is headed by a field's name or label, with or without its unit."""
    fields_by_heading = {}
    for grid_field in fields:
        for name in (grid_field.name, grid_field.label):
            fields_by_heading[_normalized(name)] = grid_field
            fields_by_heading[_normalized(name + grid_field.unit)] = grid_field

    matched: dict[str, Field] = {}
    for column in table.columns:
        heading = _normalized(_UNIT.sub("", column))
        if heading not in fields_by_heading:
            continue
        grid_field = fields_by_heading[heading]
        if _names_another_unit(column, grid_field):
            raise table.error(f"The column '{column}' should be in {grid_field.unit}.")
        if grid_field in matched.values():
            raise table.error(f"Two columns hold {grid_field.label}. Keep one.")
        matched[column] = grid_field
    if not matched:
        labels = ", ".join(grid_field.label for grid_field in fields)
        raise table.error(f"No column is named {labels}.")
    return matched


def _names_another_unit(column: str, grid_field: Field) -> bool:
    bracketed = _UNIT.search(column)
    if bracketed is None or not grid_field.unit:
        return False
    return _normalized(bracketed[1], kept="%") != _normalized(grid_field.unit, kept="%")


def _with_hours(
    rows: list[Row], columns: list[str], hours: list[datetime], zone: tzinfo
) -> Iterator[tuple[Row, datetime | None]]:
    """Yield each row with the grid's hour that it belongs to, or with None if there is no such hour."""
    time_column = columns[-1]
    grid_days = {hour.astimezone(zone).date() for hour in hours}
    moments = read_datetimes(rows, columns, grid_days)
    row_numbers: dict[datetime, int] = {}
    for row, moment in zip(rows, moments, strict=True):
        if moment.clock is None:
            raise row.error(time_column, "There is a date but no time.")
        matching = [hour for hour in hours if _is_at(moment, hour, zone)]
        if not matching:
            yield row, None
            continue
        # Two hours match on the night when the clocks go back. Two such rows take them in order.
        if len(matching) > 1 and moments.count(moment) == 1:
            message = "This time came twice. Give both rows in order, or add the UTC offset."
            raise row.error(time_column, message)
        free_hours = [hour for hour in matching if hour not in row_numbers]
        if not free_hours:
            message = (
                f"Row {row_numbers[matching[0]]} has the same time. Keep one row an hour, with its date."
            )
            raise row.error(time_column, message)
        row_numbers[free_hours[0]] = row.number
        yield row, free_hours[0]

    # Without dates, a table that runs from midnight would be spread over two days unnoticed.
    lacks_dates = any(moment.day is None for moment in moments)
    order = list(row_numbers)
    is_in_order = order == sorted(order) or order == sorted(order, reverse=True)
    if lacks_dates and not is_in_order:
        raise Refused(
            f"This form's day starts at {hours[0].astimezone(zone):%H:%M}, "
            "so these times fall on two dates. Add a date column."
        )


def _is_at(moment: ParsedDateTime, hour: datetime, zone: tzinfo) -> bool:
    if moment.clock is None:
        return False
    local = hour.astimezone(moment.clock.tzinfo or zone)
    is_same_day = moment.day is None or moment.day == local.date()
    return is_same_day and local.hour == moment.clock.hour and local.minute == moment.clock.minute


def _cell_text(row: Row, column: str, grid_field: Field) -> str:
    """Return the text for an input. What is not a number is passed on, to be refused beside its cell."""
    written = row.text(column)
    if written.casefold() in NO_VALUE:
        return ""
    if grid_field.type in NUMERIC:
        if grid_field.unit and written.endswith(grid_field.unit):
            return written.removesuffix(grid_field.unit).strip()
        with suppress(TableError):
            return f"{row.decimal(column).normalize():f}"
    return written


def _is_same_value(grid_field: Field, old: str, new: str) -> bool:
    if grid_field.type in NUMERIC:
        with suppress(ValueError):
            return parse_number(old) == parse_number(new)
    old_label = grid_field.options.get(old, old)
    new_label = grid_field.options.get(new, new)
    return old_label.casefold() == new_label.casefold()


def _normalized(name: str, kept: str = "") -> str:
    """Reduce a heading to lowercase letters and digits, and any characters in `kept`."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return "".join(character for character in folded if character.isalnum() or character in kept)
