"""CSV, XLSX and Dataset-JSON. Each writer returns every column's table and name, as that format has them."""

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import Any

from crfs.definitions.values import FULL_DATE_LENGTH
from exchange.exports.columns import Column
from exchange.exports.names import short_names
from exchange.exports.spool import Spool
from hobit import __version__
from hobit.common.text import as_spreadsheet_text
from hobit.errors import HobitError
from hobit.trial.study import current_study

# By table and column: where the format keeps it, and under what name.
ColumnLocations = dict[tuple[str, str], tuple[str, str]]

# Excel's limits.
SHEET_NAME_LENGTH = 31
SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384
CELL_LENGTH = 32_767

JSON_TYPES = {"text": "string", "code": "string"}


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    # With a byte-order mark, without which Excel misreads UTF-8.
    with path.open("x", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(rows)


def write_csv(spools: Sequence[Spool], folder: Path, at: datetime) -> ColumnLocations:
    for spool in spools:
        header = [column.name for column in spool.columns]
        write_rows(folder / f"{spool.name}.csv", header, _escaped_rows(spool))
    return _in_one_file_each(spools, "csv")


def _escaped_rows(spool: Spool) -> Iterator[list[str]]:
    """Escapes typed text that a spreadsheet would run as a formula."""
    text_positions = [position for position, column in enumerate(spool.columns) if column.kind == "text"]
    for row in spool.rows():
        for position in text_positions:
            row[position] = as_spreadsheet_text(row[position])
        yield row


def _in_one_file_each(spools: Sequence[Spool], extension: str) -> ColumnLocations:
    locations: ColumnLocations = {}
    for spool in spools:
        for column in spool.columns:
            locations[spool.name, column.name] = (f"{spool.name}.{extension}", column.name)
    return locations


def write_xlsx(spools: Sequence[Spool], folder: Path, at: datetime) -> ColumnLocations:
    """Writes one workbook, with a sheet for each table."""
    # Imported here, since only this format needs it.
    import xlsxwriter

    locations: ColumnLocations = {}
    sheet_names = short_names([spool.name for spool in spools], SHEET_NAME_LENGTH)
    with xlsxwriter.Workbook(folder / "data.xlsx", {"constant_memory": True, "use_zip64": True}) as book:
        header_format = book.add_format({"bold": True})
        date_format = book.add_format({"num_format": "yyyy-mm-dd"})
        for spool, sheet_name in zip(spools, sheet_names, strict=True):
            _write_sheet(book.add_worksheet(sheet_name), spool, header_format, date_format)
            for column in spool.columns:
                locations[spool.name, column.name] = (sheet_name, column.name)
    return locations


def _write_sheet(sheet: Any, spool: Spool, header_format: Any, date_format: Any) -> None:
    """Instants stay ISO 8601 text, because a spreadsheet's own have no zone. So do partial dates."""
    columns = spool.columns
    if spool.count >= SHEET_ROWS or len(columns) > SHEET_COLUMNS:
        raise HobitError(f"The table {spool.name} is too large for a worksheet. Export CSV instead.")
    sheet.freeze_panes(1, 1)
    sheet.set_column(0, len(columns) - 1, 14)
    sheet.write_row(0, 0, [column.name for column in columns], header_format)
    for number, row in enumerate(spool.rows(), start=1):
        for position, (column, text) in enumerate(zip(columns, row, strict=True)):
            if not text:
                continue
            if column.kind in ("integer", "decimal"):
                sheet.write_number(number, position, float(text))
            elif column.kind == "date" and len(text) == FULL_DATE_LENGTH:
                sheet.write_datetime(number, position, date.fromisoformat(text), date_format)
            elif len(text) > CELL_LENGTH:
                raise HobitError(f"A text in {spool.name} is too long for a worksheet. Export CSV instead.")
            else:
                sheet.write_string(number, position, text)


def write_dataset_json(spools: Sequence[Spool], folder: Path, at: datetime) -> ColumnLocations:
    for spool in spools:
        columns = spool.columns
        stamp = at.isoformat(timespec="seconds")
        head = {
            "datasetJSONCreationDateTime": stamp,
            "datasetJSONVersion": "1.1.0",
            "sourceSystem": {"name": "hobit", "version": __version__},
            "studyOID": f"S.{current_study().trial.id_prefix}",
            "itemGroupOID": f"IG.{spool.name}",
            "records": spool.count,
            "name": spool.name,
            "label": spool.label,
            "columns": [_json_column(spool, column) for column in columns],
        }
        with (folder / f"{spool.name}.json").open("x", encoding="utf-8") as file:
            # The object is left open, so that the rows can follow one at a time.
            file.write(json.dumps(head, ensure_ascii=False).removesuffix("}") + ', "rows": [')
            for number, row in enumerate(spool.rows()):
                values = [_json_value(column, text) for column, text in zip(columns, row, strict=True)]
                separator = ",\n" if number else "\n"
                file.write(separator + json.dumps(values, ensure_ascii=False))
            file.write("\n]}\n")
    return _in_one_file_each(spools, "json")


def _json_column(spool: Spool, column: Column) -> dict[str, str]:
    described = {
        "itemOID": f"I.{spool.name}.{column.name}",
        "name": column.name,
        "label": column.label,
        "dataType": JSON_TYPES.get(column.kind, column.kind),
    }
    if column.kind == "decimal":
        # A decimal travels as text, so that no digit is lost.
        described["targetDataType"] = "decimal"
    return described


def _json_value(column: Column, text: str) -> Any:
    if column.kind in JSON_TYPES:
        return text
    if not text:
        return None
    if column.kind == "integer":
        return int(text)
    return text
