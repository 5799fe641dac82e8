"""Sorts a table's columns into those that hold a field and those that say which record a row is for."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from crfs.definitions.schema import Field, Form
from crfs.definitions.values import DATED
from exchange.imports.headings import (
    AmbiguousHeading,
    Heading,
    describe_units,
    heading_key,
    read_heading,
    unit_named,
)
from exchange.labels.versions import FormHistory
from hobit.tables import Table, TableError, read_table
from hobit.tables.errors import MissingColumns
from hobit.tables.header import column_key

SUBJECT_COLUMNS = ("subject", "study id", "subject id", "record id", "id")
# The headings of the other columns that locate a value. An export's own, such as _visit, match these too.
KEY_COLUMNS = {
    "visit": ("visit", "event"),
    "instance": ("instance",),
    "row": ("row",),
    "date": ("date",),
    "time": ("row at", "date time", "datetime", "date/time", "timestamp", "time", "hour"),
}
_UNIT_COLUMN = re.compile(r"(.*?) ?\bunits?")


@dataclass
class FieldColumns:
    """The columns that hold one field."""

    field: Field
    # The headings, by `Heading.suffix`.
    columns: dict[str, str]
    # From a heading such as "Glucose (mg/dL)".
    unit: str = ""
    # The versions of the form whose label heads the field's column. Empty if its name does.
    versions: tuple[Form, ...] = ()

    @property
    def heading(self) -> str:
        """The first of the columns, which an error about the field points to."""
        headings = list(self.columns.values())
        return headings[0]


class Layout:
    """What each column of one table holds. A column is used, is in `skipped`, or is an export's own."""

    def __init__(self, table: Table, subject: str, history: FormHistory, is_workbook: bool) -> None:
        self.table = table
        self.history = history
        self.is_workbook = is_workbook
        self.subject = next(column for column in table.columns if column_key(column) == column_key(subject))
        self._sources: dict[str, FieldColumns] = {}
        self._previous_field: Field | None = None

        other_columns = []
        for column in table.columns:
            if column != self.subject and not self._take_as_field(column):
                other_columns.append(column)
        self.group = self._only_group()

        wanted = ["visit", "instance"]
        if self.group:
            wanted.append("row")
        is_hourly = self._is_hourly_grid()
        date_field = None if is_hourly else self._only_date_field()
        if is_hourly or date_field:
            wanted += ["date", "time"]
        self.key_columns = self._find_key_columns(other_columns, wanted)
        self.skipped = [
            column
            for column in other_columns
            if column not in self.key_columns.values() and not column.startswith("_")
        ]
        if date_field:
            self._give_date_columns_to(date_field)
        self.sources = list(self._sources.values())

    def questions_for(self, source: FieldColumns) -> list[Field]:
        """Returns the definitions of the field that the file is known to answer. There may be none."""
        name = source.field.name
        versions = source.versions or self._former_versions_of_the_file()
        questions = []
        for version in versions:
            if version is self.history.current:
                questions.append(source.field)
            elif name in version.by_name:
                questions.append(version.by_name[name])
        return questions

    def _former_versions_of_the_file(self) -> tuple[Form, ...]:
        """Returns the versions that fit every heading, or nothing if the current version fits them too."""
        fitting = self._versions_that_fit()
        if self.history.current in fitting:
            return ()
        return tuple(fitting)

    def _versions_that_fit(self) -> list[Form]:
        """Returns the versions of the form that have every label which the file uses as a heading."""
        fitting = [self.history.current, *self.history.former]
        for source in self._sources.values():
            if source.versions:
                fitting = [version for version in fitting if version in source.versions]
        return fitting

    def _take_as_field(self, column: str) -> bool:
        """Records the column as a field's, and returns whether it is one."""
        if column.startswith("_"):
            return False
        try:
            heading = read_heading(column, self.history) or self._as_unit_column(column)
        except AmbiguousHeading as error:
            raise self.table.error(str(error)) from None
        if heading is None:
            self._previous_field = None
            return False
        self._previous_field = heading.field
        # An export has columns of calculated values. They are recognized, but never imported.
        if not heading.field.calculation:
            self._add(column, heading)
        return True

    def _as_unit_column(self, column: str) -> Heading | None:
        """Recognizes `Glucose unit`, or plain `Unit` right after the column of values."""
        match = _UNIT_COLUMN.fullmatch(heading_key(column))
        if match is None:
            return None
        field = self._previous_field
        if match[1]:
            heading = read_heading(match[1], self.history)
            field = heading.field if heading else None
        if field and field.unit:
            return Heading(field, ":unit")
        return None

    def _add(self, column: str, heading: Heading) -> None:
        field = heading.field
        source = self._sources.setdefault(field.name, FieldColumns(field, {}))
        if heading.suffix in source.columns:
            raise self.table.error(
                f"'{source.columns[heading.suffix]}' and '{column}' both hold {field.label}. Keep one."
            )
        source.columns[heading.suffix] = column
        if heading.versions:
            source.versions = heading.versions
        if heading.unit:
            source.unit = unit_named(heading.unit, field)
            if source.unit not in field.units:
                raise self.table.error(f"The column '{column}' names another unit. {describe_units(field)}")

    def _only_group(self) -> str | None:
        """Returns the group whose rows the table holds, if any. A table cannot hold the rows of two."""
        groups = sorted({source.field.group for source in self._sources.values() if source.field.group})
        if len(groups) > 1:
            raise self.table.error(
                f"It has columns of {' and '.join(groups)}, whose rows differ. Use one file for each."
            )
        return groups[0] if groups else None

    def _is_hourly_grid(self) -> bool:
        for version in self.history.installed:
            group = version.groups_by_name.get(self.group or "")
            if group and group.hours:
                return True
        return False

    def _only_date_field(self) -> Field | None:
        """Returns the one field that plain `Date` and `Time` can mean, such as the time of a sample."""
        names = self._date_fields_among(self.history.fields.values())
        if len(names) > 1:
            # A file from before the form gained a second date still means the first.
            names = set()
            for version in self._versions_that_fit():
                then = self._date_fields_among(version.fields)
                if len(then) == 1 and self._sources.keys() <= version.by_name.keys():
                    names |= then & self.history.fields.keys()
        if len(names) != 1 or not self._sources:
            return None
        name = names.pop()
        if name in self._sources:
            return None
        return self.history.fields[name]

    def _date_fields_among(self, fields: Iterable[Field]) -> set[str]:
        return {field.name for field in fields if field.group == self.group and field.type in DATED}

    def _give_date_columns_to(self, field: Field) -> None:
        columns = [self.key_columns.pop(role) for role in ("date", "time") if role in self.key_columns]
        if columns:
            # A single column, whichever its heading, holds the whole value.
            by_suffix = dict(zip(("", ":time"), columns, strict=False))
            self._sources[field.name] = FieldColumns(field, by_suffix)

    def _find_key_columns(self, columns: list[str], wanted: list[str]) -> dict[str, str]:
        """Returns the headings by their keys in KEY_COLUMNS."""
        key_columns = {}
        for role in wanted:
            named = [column for column in columns if heading_key(column) in KEY_COLUMNS[role]]
            if len(named) > 1:
                raise self.table.error(f"'{named[0]}' and '{named[1]}' could both give the {role}. Keep one.")
            if named:
                key_columns[role] = named[0]
        return key_columns


def read_layouts(data: bytes, file_name: str, history: FormHistory) -> list[Layout]:
    """Returns a layout for each table of the file. A workbook can have a sheet for each group of the form."""
    is_workbook = data.startswith(b"PK")
    tables = _read_sheets(data, file_name, history.current) if is_workbook else []
    if not tables:
        only_table = _read(data, file_name)
        if only_table is None:
            raise TableError(
                "There is no column named subject. Add a header row, with subject above the study IDs.",
                source=file_name,
            )
        tables = [only_table]
    layouts = [Layout(table, subject, history, is_workbook) for table, subject in tables]
    if not layouts[0].sources:
        known = ", ".join(field.name for field in history.current.fields if not field.calculation)
        raise layouts[0].table.error(
            f"No column is a field of this form. Name the columns by label, or as: {known:.400}."
        )
    return layouts


def _read_sheets(data: bytes, file_name: str, form: Form) -> list[tuple[Table, str]]:
    """Finds the sheet of the form, and of each group, by a column that an export of it always has."""
    first_column_by_group = {
        field.group: field.name
        for field in reversed(form.fields)
        if field.type != "choices" and not field.calculation
    }
    by_sheet = {}
    for column in first_column_by_group.values():
        if sheet := _read(data, file_name, column):
            table, _ = sheet
            by_sheet[table.source] = sheet
    return list(by_sheet.values())


def _read(data: bytes, file_name: str, *columns: str) -> tuple[Table, str] | None:
    """Returns the table that has these columns and one of study IDs, with the heading of the latter."""
    for subject in SUBJECT_COLUMNS:
        with suppress(MissingColumns):
            return read_table(data, name=file_name, columns=[subject, *columns]), subject
    return None
