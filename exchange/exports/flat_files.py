"""CSV, XLSX and Dataset-JSON. Each writer returns every column's table and name, as that format has them."""

import csv
import json
from collections.abc import Iterable, Sequence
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
Places = dict[tuple[str, str], tuple[str, str]]

SHEET_NAME_LENGTH, SHEET_ROWS, SHEET_COLUMNS, CELL_LENGTH = 31, 1_048_576, 16_384, 32_767
JSON_TYPES = {"text": "string", "code": "string"}


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    # With a byte-order mark, without which Excel misreads UTF-8.
    with path.open("x", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        writer.writerows(rows)


def write_csv(spools: Sequence[Spool], folder: Path, at: datetime) -> Places:
    for spool in spools:
        is_text = [column.kind == "text" for column in spool.columns]
        rows = (
            (
                as_spreadsheet_text(cell) if escaped else cell
                for cell, escaped in zip(row, is_text, strict=True)
            )
            for row in spool.rows()
        )
        write_rows(folder / f"{spool.name}.csv", [column.name for column in spool.columns], rows)
    return {
        (spool.name, column.name): (f"{spool.name}.csv", column.name)
        for spool in spools
        for column in spool.columns
    }


def write_xlsx(spools: Sequence[Spool], folder: Path, at: datetime) -> Places:
    """Instants stay ISO 8601 text, as a spreadsheet's own have no zone. So do a month and a year."""
    import xlsxwriter

    places: Places = {}
    with xlsxwriter.Workbook(folder / "data.xlsx", {"constant_memory": True, "use_zip64": True}) as book:
        bold, day = book.add_format({"bold": True}), book.add_format({"num_format": "yyyy-mm-dd"})
        for spool, name in zip(
            spools, short_names([each.name for each in spools], SHEET_NAME_LENGTH), strict=True
        ):
            columns, sheet = spool.columns, book.add_worksheet(name)
            if spool.count >= SHEET_ROWS or len(columns) > SHEET_COLUMNS:
                raise HobitError(f"The table {spool.name} is too large for a worksheet. Export CSV instead.")
            sheet.freeze_panes(1, 1)
            sheet.set_column(0, len(columns) - 1, 14)
            sheet.write_row(0, 0, [column.name for column in columns], bold)
            for number, row in enumerate(spool.rows(), start=1):
                for position, (column, text) in enumerate(zip(columns, row, strict=True)):
                    if not text:
                        continue
                    if column.kind in ("integer", "decimal"):
                        sheet.write_number(number, position, float(text))
                    elif column.kind == "date" and len(text) == FULL_DATE_LENGTH:
                        sheet.write_datetime(number, position, date.fromisoformat(text), day)
                    elif len(text) > CELL_LENGTH:
                        raise HobitError(
                            f"A text in {spool.name} is too long for a worksheet. Export CSV instead."
                        )
                    else:
                        sheet.write_string(number, position, text)
            places |= {(spool.name, column.name): (name, column.name) for column in columns}
    return places


def write_dataset_json(spools: Sequence[Spool], folder: Path, at: datetime) -> Places:
    for spool in spools:
        columns, stamp = spool.columns, at.isoformat(timespec="seconds")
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
            file.write(json.dumps(head, ensure_ascii=False).removesuffix("}") + ', "rows": [')
            for number, row in enumerate(spool.rows()):
                values = [_json_value(column, text) for column, text in zip(columns, row, strict=True)]
                file.write("," * bool(number) + "\n" + json.dumps(values, ensure_ascii=False))
            file.write("\n]}\n")
    return {
        (spool.name, column.name): (f"{spool.name}.json", column.name)
        for spool in spools
        for column in spool.columns
    }


def _json_column(spool: Spool, column: Column) -> dict[str, str]:
    described = {
        "itemOID": f"I.{spool.name}.{column.name}",
        "name": column.name,
        "label": column.label,
        "dataType": JSON_TYPES.get(column.kind, column.kind),
    }
    # A decimal travels as text, so that no digit is lost.
    return described | ({"targetDataType": "decimal"} if column.kind == "decimal" else {})


def _json_value(column: Column, text: str) -> Any:
    if column.kind in JSON_TYPES:
        return text
    return None if not text else int(text) if column.kind == "integer" else text
