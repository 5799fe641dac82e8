"""From a table's cells to the inputs that a page would send. A blank cell gives none, and changes nothing."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

from crfs.definitions.schema import MISSING_REASONS, NUMERIC, Field
from crfs.definitions.values import DATED
from crfs.entry.dates import TIME_WITHOUT_DAY, is_month_or_year, parse_partial_date
from exchange.amending import Inputs
from exchange.imports.layout import Layout, Source, unit_named, units_of
from hobit.tables import Row, TableError
from hobit.tables.errors import shorten
from hobit.tables.moments import read_moments

NO_VALUE = ("na", "n/a", "nan", "null", "-", "--", ".")
TRUTHS = {
    "1": "1",
    "yes": "1",
    "y": "1",
    "true": "1",
    "checked": "1",
    "0": "0",
    "no": "0",
    "n": "0",
    "false": "0",
    "unchecked": "0",
}
MOST_BAD_DATES = 20
NO_DATE = "There is a time but no date."
ISO_INSTANT = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(Z|[+-]\d\d:\d\d)?")
# Among a cell's inputs: the boxes that the file unticks. Those that it does not name stay as they are.
UNTICKED = ":unticked"


class Moments:
    """One column's dates and times, read together: one 15/05 settles the order of every 03/04."""

    def __init__(self, rows: Sequence[Row], columns: Sequence[str], *, partial: bool = False) -> None:
        self._found: dict[int, Inputs | TableError] = {}
        spelt = []
        for row in rows:
            try:
                day, *rest = map(row.text, columns)
            except TableError as error:
                self._found[row.number] = error
                continue
            if _reason(day) or all(not each or each.casefold() in NO_VALUE for each in (day, *rest)):
                continue
            has_time = any(map(_is_given, rest))
            if day.casefold() in NO_VALUE:
                self._found[row.number] = row.error(columns[0], NO_DATE)
            elif partial and has_time and is_month_or_year(day):
                self._found[row.number] = row.error(columns[0], TIME_WITHOUT_DAY)
            elif plain := _plain(" ".join([day, *rest]) if has_time else day, partial):
                self._found[row.number] = {"": plain}
            else:
                spelt.append(row)
        for _ in range(MOST_BAD_DATES):
            try:
                self._read(spelt, columns)
                break
            except TableError as error:
                self._found[error.row or 0] = error
                spelt = [row for row in spelt if row.number != error.row]

    def _read(self, rows: Sequence[Row], columns: Sequence[str]) -> None:
        timed = [_without_unknown_time(row, columns) for row in rows]
        for row, moment in zip(rows, read_moments(timed, columns), strict=True):
            if moment.day is None:
                self._found[row.number] = row.error(columns[0], NO_DATE)
            else:
                whole = datetime.combine(moment.day, moment.clock) if moment.clock else moment.day
                self._found[row.number] = {"": whole.isoformat()}

    def at(self, row: Row) -> Inputs:
        found = self._found.get(row.number, {})
        if isinstance(found, TableError):
            raise found
        return found


def _is_given(time: str) -> bool:
    """In its own column, a time that is not known may be written "NA" or "unknown"."""
    return bool(time) and time.casefold() not in NO_VALUE and not _reason(time)


def _without_unknown_time(row: Row, columns: Sequence[str]) -> Row:
    """`columns` holds the date's column, and then the time's if it has its own."""
    unknown = {row.table.position(column) for column in columns[1:] if not _is_given(row.text(column))}
    return replace(row, cells=["" if at in unknown else text for at, text in enumerate(row.cells)])


def _plain(text: str, partial: bool) -> str:
    """What needs no reading beside the other rows. An export's instants keep their seconds this way."""
    with suppress(ValueError):
        if ISO_INSTANT.fullmatch(text):
            return datetime.fromisoformat(text).isoformat()
        if partial:
            return parse_partial_date(re.sub(r"^(\d{4})[.,]0+$", r"\1", text))
    return ""


def _reason(text: str) -> str:
    return next(
        (code for code, label in MISSING_REASONS.items() if text.casefold() in (code, label.casefold())), ""
    )


class CellReader:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._moments = {
            each.field.name: Moments(
                layout.table.rows,
                [each.columns[suffix] for suffix in ("", ":time") if suffix in each.columns],
                partial=each.field.partial or each.field.type == "partial_date",
            )
            for each in layout.sources
            if each.field.type in DATED and "" in each.columns
        }

    def inputs(self, row: Row, source: Source) -> Inputs:
        field, column = source.field, source.columns.get("", "")
        found = dict(self._ticks(row, source) or (self._value(row, source) if column else {}))
        if found.get("") and (unit := self._unit(row, source)) and field.other_units:
            found[":unit"] = unit
        if (
            ":missing" in source.columns
            and (why := row.text(source.columns[":missing"]))
            and why.casefold() not in NO_VALUE
        ):
            found[":missing"] = _reason(why) or why
        return found

    def _unit(self, row: Row, source: Source) -> str:
        field, column = source.field, source.columns.get(":unit", "")
        text = row.text(column) if column else ""
        unit = unit_named(text, field) if text else source.unit
        if unit and unit not in field.units:
            raise row.error(column, f"'{shorten(text)}' is not this field's unit. {units_of(field)}")
        if source.unit and unit != source.unit:
            raise row.error(column, f"'{shorten(text)}' contradicts the heading '{source.heading}'.")
        if not unit and field.other_units:
            advice = f"as in the heading '{field.name} ({field.unit})'"
            raise row.error(source.heading, f"Say whether it is in {' or '.join(field.units)}, {advice}.")
        return unit

    def _value(self, row: Row, source: Source) -> Inputs:
        field, column = source.field, source.columns[""]
        text = row.text(column)
        if field.type in ("text", "notes"):
            # An export puts an apostrophe before what a spreadsheet would run.
            is_escaped = not self._layout.is_workbook and re.match(r"'[=+\-@']", text)
            return {"": text[bool(is_escaped) :]} if text else {}
        if code := _option(field, row, column):
            return {"": code}
        if field.type in DATED and (moment := self._moments[field.name].at(row)):
            return moment if field.type == "datetime" else {"": moment[""][: len("2026-03-14")]}
        if not text or text.casefold() in NO_VALUE:
            return {}
        if reason := _reason(text):
            return {":missing": reason}
        if field.type in NUMERIC:
            return {"": f"{_whole_if_it_is(field, row.decimal(column)):f}"}
        if field.type in DATED:
            # Left unread after too many bad dates, which are the problems to put right first.
            return {}
        return {
            "": [each.strip() for each in re.split(r"[;|]" if re.search(r"[;|]", text) else ",", text)]
            if field.type == "choices"
            else text
        }

    def _ticks(self, row: Row, source: Source) -> Inputs:
        ticks: dict[str, list[str]] = {"1": [], "0": []}
        for suffix, column in source.columns.items():
            if suffix.startswith(".") and (text := row.code(column).casefold()) and text not in NO_VALUE:
                if text not in TRUTHS:
                    raise row.error(column, f"'{shorten(row.text(column))}' is not 1 or 0.")
                ticks[TRUTHS[text]].append(suffix[1:])
        return {"": ticks["1"], UNTICKED: ticks["0"]} if ticks["1"] or ticks["0"] else {}


def _option(field: Field, row: Row, column: str) -> str:
    """A code wins over a label, and the text as it stands over the text without a spreadsheet's decimals."""
    codes = {
        text.casefold(): code
        for texts in (field.options.values(), field.options)
        for code, text in zip(field.options, texts, strict=True)
    }
    if field.is_plain_yesno:
        codes = TRUTHS | codes
    return next(
        (codes[text] for text in (row.text(column).casefold(), row.code(column).casefold()) if text in codes),
        "",
    )


def _whole_if_it_is(field: Field, number: Decimal) -> Decimal:
    return Decimal(int(number)) if field.type == "integer" and number == int(number) else number
