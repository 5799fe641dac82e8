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
from hobit.tables.errors import MissingColumns
from hobit.tables.moments import Moment, read_moments
from hobit.trial.times import show_instant

TIME_COLUMNS = ("time", "date time", "date/time", "date and time", "timestamp", "hour", "date")
NO_VALUE = ("", "na", "n/a", "nan", "null", "-", "--", ".")
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]\s*$")


@dataclass
class Upload:
    name: str = ""
    # The text for each input that the table fills or alters.
    changed: dict[str, str] = field(default_factory=dict)
    # Label, earlier text and new text, where the input held something else.
    replaced: list[tuple[str, str, str]] = field(default_factory=list)
    skipped_rows: list[int] = field(default_factory=list)
    skipped_columns: list[str] = field(default_factory=list)


def read_upload(data: bytes, name: str, sheet: Sheet, group_name: str, typed: Typed) -> Upload:
    """An empty cell leaves its input alone. Rows that are not on one of its hours are listed and skipped."""
    group = sheet.form.groups_by_name.get(group_name)
    if group is None or not group.hours:
        raise Refused("Only an hourly grid can be filled from a table.")
    table, time_columns = _read(data, name)
    columns = _columns(table, [each for each in sheet.form.fields_of(group) if not each.calculation])
    known = {_plain(each) for each in (*columns, *time_columns)}
    upload = Upload(
        name, skipped_columns=[each for each in table.columns if each and _plain(each) not in known]
    )
    rows = [row for row in table.rows if any(row.text(column) for column in (*columns, *time_columns))]
    for row, hour in _with_hours(rows, time_columns, sheet.hours(group), sheet.casebook.zone):
        if hour is None:
            upload.skipped_rows.append(row.number)
            continue
        for column, grid_field in columns.items():
            cell = Cell(grid_field, hour.strftime(HOUR_ROW))
            old, new = text(typed, cell.key), _cell_text(row, column, grid_field)
            if new and not _same(grid_field, old, new):
                upload.changed[cell.key] = new
                if old:
                    upload.replaced.append((sheet.describe(cell), old, new))
    if len(upload.skipped_rows) == len(rows):
        first, *_, last = (show_instant(hour, sheet.casebook.zone) for hour in sheet.hours(group) * 2)
        raise table.error(f"No row is on one of this form's hours, {first} to {last}.")
    return upload


def _read(data: bytes, name: str) -> tuple[Table, list[str]]:
    for column in TIME_COLUMNS:
        with suppress(MissingColumns):
            table = read_table(data, name=name, columns=[column])
            return table, ["date", column] if column in ("time", "hour") and table.has("date") else [column]
    raise TableError("There is no column named time. Add a header row, such as: time, ICP, MAP.", source=name)


def _columns(table: Table, fields: list[Field]) -> dict[str, Field]:
    """By a field's name or label, with or without its unit."""
    known = {
        _plain(name + suffix): each
        for each in fields
        for name in (each.name, each.label)
        for suffix in ("", each.unit)
    }
    found: dict[str, Field] = {}
    for column in table.columns:
        if (match := known.get(_plain(_UNIT.sub("", column)))) is None:
            continue
        if match.unit and (unit := _UNIT.search(column)) and _plain(unit[1], "%") != _plain(match.unit, "%"):
            raise table.error(f"The column '{column}' should be in {match.unit}.")
        if match in found.values():
            raise table.error(f"Two columns hold {match.label}. Keep one.")
        found[column] = match
    if not found:
        raise table.error(f"No column is named {', '.join(each.label for each in fields)}.")
    return found


def _with_hours(
    rows: list[Row], columns: list[str], hours: list[datetime], zone: tzinfo
) -> Iterator[tuple[Row, datetime | None]]:
    moments = read_moments(rows, columns, {hour.astimezone(zone).date() for hour in hours})
    taken: dict[datetime, int] = {}
    for row, moment in zip(rows, moments, strict=True):
        if moment.clock is None:
            raise row.error(columns[-1], "There is a date but no time.")
        matching = [hour for hour in hours if _is_at(moment, hour, zone)]
        if len(matching) > 1 and moments.count(moment) == 1:
            raise row.error(
                columns[-1], "This time came twice. Give both rows in order, or add the UTC offset."
            )
        hour = next((each for each in matching if each not in taken), None)
        if matching and hour is None:
            raise row.error(
                columns[-1],
                f"Row {taken[matching[0]]} has the same time. Keep one row an hour, with its date.",
            )
        if hour is not None:
            taken[hour] = row.number
        yield row, hour
    order = list(taken)
    if any(moment.day is None for moment in moments) and order not in (
        sorted(order),
        sorted(order, reverse=True),
    ):
        raise Refused(
            f"This form's day starts at {hours[0].astimezone(zone):%H:%M}, "
            "so these times fall on two dates. Add a date column."
        )


def _is_at(moment: Moment, hour: datetime, zone: tzinfo) -> bool:
    if moment.clock is None:
        return False
    local = hour.astimezone(moment.clock.tzinfo or zone)
    return moment.day in (None, local.date()) and (local.hour, local.minute) == (
        moment.clock.hour,
        moment.clock.minute,
    )


def _cell_text(row: Row, column: str, grid_field: Field) -> str:
    """What is not a number is passed on as it stands, to be refused beside its cell."""
    written = row.text(column)
    if written.casefold() in NO_VALUE:
        return ""
    if grid_field.type in NUMERIC:
        if grid_field.unit and written.endswith(grid_field.unit):
            return written.removesuffix(grid_field.unit).strip()
        with suppress(TableError):
            return f"{row.decimal(column).normalize():f}"
    return written


def _same(grid_field: Field, old: str, new: str) -> bool:
    if grid_field.type in NUMERIC:
        with suppress(ValueError):
            return parse_number(old) == parse_number(new)
    return grid_field.options.get(old, old).casefold() == grid_field.options.get(new, new).casefold()


def _plain(name: str, kept: str = "") -> str:
    return "".join(
        each for each in unicodedata.normalize("NFKC", name).casefold() if each.isalnum() or each in kept
    )
