"""Tables in XLSX workbooks: on whichever sheet has the columns."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

from hobit.tables import limits
from hobit.tables.convention import Convention
from hobit.tables.errors import TableError, shorten
from hobit.tables.grid import CellBudget, filled_lines, within_limits
from hobit.tables.header import Header, find_header, no_header
from hobit.tables.table import UNCALCULATED, Table

_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_ESCAPED_CONTROL = re.compile(r"_x(000[9AD])_")


def read_workbook(data: bytes, source: str, columns: Sequence[str]) -> Table:
    from openpyxl import load_workbook  # Slow to import, and most processes never read a workbook.

    try:
        has_formulas = _inspect(data, source)
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")

            def sheets(*, data_only: bool) -> list[Any]:
                book = load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)
                return list(stack.enter_context(closing(book)).worksheets)

            results = sheets(data_only=True)
            formulas = sheets(data_only=False) if has_formulas else [None] * len(results)
            return _only_table(list(zip(results, formulas, strict=True)), source, columns)
    except TableError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file.
        raise TableError("The workbook is damaged. Save it again as XLSX or CSV.", source=source) from error


def _inspect(data: bytes, source: str) -> bool:
    """Refuse other archives and huge ones before parsing any XML. Tell whether there are formulas."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if not any(part.filename.startswith("xl/") and "workbook.xml" in part.filename for part in parts):
            raise TableError(
                "This is a ZIP archive or another kind of document (such as .ods, .numbers or .docx), "
                "not an XLSX workbook. Save the table as XLSX or CSV.",
                source=source,
            )
        if sum(part.file_size for part in parts) > limits.MAX_UNZIPPED_BYTES:
            raise TableError(
                f"The workbook unzips to more than {limits.MAX_UNZIPPED_BYTES // limits.MEGABYTE} MB. "
                "Copy only the table into a new file.",
                source=source,
            )
        sheets = [part for part in parts if re.search(r"sheets/[^/]+\.xml$", part.filename)]
        if len(sheets) > limits.MAX_SHEETS:
            raise TableError(
                f"There are more than {limits.MAX_SHEETS} sheets. Copy only the table into a new file.",
                source=source,
            )
        return any(_FORMULA.search(archive.read(part)) for part in sheets)


def _only_table(sheets: Sequence[tuple[Any, Any]], file: str, columns: Sequence[str]) -> Table:
    budget = CellBudget()
    misses: list[Header] = []
    found: list[tuple[Any, Table]] = []
    for sheet, formulas in sheets:
        source = f"{file}, sheet '{shorten(sheet.title)}'" if len(sheets) > 1 else file
        lines = filled_lines(_records(sheet, formulas), source, budget)
        header = find_header(lines, columns, source)
        if header and header.missing:
            misses.append(header)
        elif header:
            # Numeric cells are spelled with a point here, so they say nothing about the author's habits.
            found.append((sheet, Table(header, within_limits(header.line, lines, source), Convention())))
    if not found:
        raise no_header(max(misses, key=lambda header: header.fit, default=None), columns, file)
    found = [(sheet, table) for sheet, table in found if table.rows] or found[:1]
    found = [(sheet, table) for sheet, table in found if sheet.sheet_state == "visible"] or found
    if len(found) > 1:
        first, second = (shorten(sheet.title) for sheet, _ in found[:2])
        raise TableError(
            f"The sheets '{first}' and '{second}' both have the columns. Delete or hide the one not meant.",
            source=file,
        )
    return found[0][1]


def _records(sheet: Any, formulas: Any) -> Iterator[list[str]]:
    # Some programs record a wrong size for the sheet, which would cut the table short.
    sheet.reset_dimensions()
    if formulas is None:
        yield from ([_text(cell) for cell in row] for row in sheet.iter_rows())
        return
    formulas.reset_dimensions()
    for row, written in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
        yield [
            UNCALCULATED
            if formula.data_type == "f" and cell.value is None and cell.data_type != "str"
            else _text(cell)
            for cell, formula in zip(row, written, strict=True)
        ]


def _text(cell: Any) -> str:
    match value := cell.value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case float():
            # Excel shows 15 digits; those beyond are the noise of binary fractions.
            return f"{Decimal(f'{value:.15g}'):f}"
        case datetime() if value.time() == time.min and "h" not in (shown := _shown(cell.number_format)):
            # Excel stores a typed "Mar 2019" as the first of March.
            is_month = value.day == 1 and "y" in shown and "d" not in shown
            return f"{value:%Y-%m}" if is_month else value.date().isoformat()
        case date() | time():
            return value.isoformat()
        case _:
            return _ESCAPED_CONTROL.sub(lambda match: chr(int(match[1], 16)), str(value))


def _shown(number_format: str) -> str:
    return re.sub(r'"[^"]*"|\[[^]]*]|\\.', "", number_format).lower()
