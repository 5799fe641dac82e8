"""Reads a table from an XLSX workbook, on whichever sheet has the columns."""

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
from hobit.tables.convention import DecimalConvention
from hobit.tables.errors import TableError, shorten
from hobit.tables.grid import CellBudget, filled_lines, within_limits
from hobit.tables.header import Header, find_header, no_header_error
from hobit.tables.table import UNCALCULATED, Table

_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_ESCAPED_CONTROL = re.compile(r"_x(000[9AD])_")


def read_workbook(data: bytes, source: str, columns: Sequence[str]) -> Table:
    """Read the one table in the workbook that has at least `columns`. Messages call the file `source`."""
    from openpyxl import load_workbook  # Slow to import, and most processes never read a workbook.

    try:
        has_formulas = _inspect(data, source)
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")

            def sheets(*, data_only: bool) -> list[Any]:
                book = load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)
                return list(stack.enter_context(closing(book)).worksheets)

            # openpyxl gives either a formula or its result. Both are needed to find one with no result.
            results = sheets(data_only=True)
            formulas = sheets(data_only=False) if has_formulas else [None] * len(results)
            return _only_table(list(zip(results, formulas, strict=True)), source, columns)
    except TableError:
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file.
        raise TableError("The workbook is damaged. Save it again as XLSX or CSV.", source=source) from error


def _inspect(data: bytes, source: str) -> bool:
    """Refuse other archives and huge ones before parsing any XML. Return whether there are formulas."""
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
    """Return the table on the one sheet that has the columns. Each sheet comes paired with its formulas."""
    budget = CellBudget()
    near_misses: list[Header] = []
    candidates: list[tuple[Any, Table]] = []
    for sheet, formulas in sheets:
        source = f"{file}, sheet '{shorten(sheet.title)}'" if len(sheets) > 1 else file
        lines = filled_lines(_records(sheet, formulas), source, budget)
        header = find_header(lines, columns, source)
        if header is None:
            continue
        if header.missing:
            near_misses.append(header)
            continue
        body = within_limits(header.line, lines, source)
        # Numeric cells are spelled with a point here, so they say nothing about the author's habits.
        candidates.append((sheet, Table(header, body, DecimalConvention())))
    if not candidates:
        nearest = max(near_misses, key=lambda header: header.fit, default=None)
        raise no_header_error(nearest, columns, file)
    return _choose_table(candidates, file)


def _choose_table(candidates: list[tuple[Any, Table]], file: str) -> Table:
    """Prefer a table that has rows, and then one on a visible sheet. Refuse if that leaves several."""
    with_rows = [(sheet, table) for sheet, table in candidates if table.rows]
    candidates = with_rows or candidates[:1]
    visible = [(sheet, table) for sheet, table in candidates if sheet.sheet_state == "visible"]
    candidates = visible or candidates
    if len(candidates) > 1:
        first, second = (shorten(sheet.title) for sheet, _ in candidates[:2])
        raise TableError(
            f"The sheets '{first}' and '{second}' both have the columns. Delete or hide the one not meant.",
            source=file,
        )
    _sheet, table = candidates[0]
    return table


def _records(sheet: Any, formulas: Any) -> Iterator[list[str]]:
    # Some programs record a wrong size for the sheet, which would cut the table short.
    sheet.reset_dimensions()
    if formulas is None:
        for row in sheet.iter_rows():
            yield [_text(cell) for cell in row]
        return
    formulas.reset_dimensions()
    for row, formula_row in zip(sheet.iter_rows(), formulas.iter_rows(), strict=True):
        yield [_result_text(cell, formula) for cell, formula in zip(row, formula_row, strict=True)]


def _result_text(cell: Any, formula: Any) -> str:
    # A formula whose result is empty text also has no value, but has the type "str".
    if formula.data_type == "f" and cell.value is None and cell.data_type != "str":
        return UNCALCULATED
    return _text(cell)


def _text(cell: Any) -> str:
    """Return the cell's value as the text that a CSV file would hold."""
    value = cell.value
    match value:
        case None:
            return ""
        case bool():
            return str(value).upper()
        case float():
            # Excel shows 15 digits; those beyond are the noise of binary fractions.
            rounded = Decimal(f"{value:.15g}")
            return f"{rounded:f}"
        case datetime() if value.time() == time.min:
            return _midnight_text(value, cell.number_format)
        case date() | time():
            return value.isoformat()
        case _:
            return _ESCAPED_CONTROL.sub(lambda match: chr(int(match[1], 16)), str(value))


def _midnight_text(value: datetime, number_format: str) -> str:
    """Excel stores dates and months as midnights too, so only the cell's format tells which was meant."""
    # Quoted text, bracketed colors and locales, and escaped characters are not format codes.
    codes = re.sub(r'"[^"]*"|\[[^]]*]|\\.', "", number_format).lower()
    if "h" in codes:
        return value.isoformat()
    # A typed "Mar 2019" is stored as the first of March.
    if value.day == 1 and "y" in codes and "d" not in codes:
        return f"{value:%Y-%m}"
    return value.date().isoformat()
