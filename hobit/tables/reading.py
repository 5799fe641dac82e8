"""Tells a file's format by its content, since names often lie, and hands it to the right reader."""

import re
from collections.abc import Sequence
from pathlib import Path

from hobit.tables import limits
from hobit.tables.decoding import UndecodableText, decode_text
from hobit.tables.delimited import read_delimited
from hobit.tables.errors import TableError
from hobit.tables.table import Table
from hobit.tables.workbook import read_workbook

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old Excel file (.xls) or a workbook with a password",
    b"%PDF-": "a PDF",
    b"\x1f\x8b": "a gzip archive",
    b"{\\rtf": "a rich-text document",
}
_MARKUP = re.compile(r"\s*<(?:\?xml|!doctype|html|table)", re.IGNORECASE)


def read_table(data: bytes, *, name: str, columns: Sequence[str]) -> Table:
    """Read a table that has at least `columns`. Messages call the file `name`."""
    if len(data) > limits.MAX_BYTES:
        megabytes = limits.MAX_BYTES // limits.MEGABYTE
        raise TableError(f"The file is larger than {megabytes} MB. Split it.", source=name)
    if data.startswith(_ZIP):
        return read_workbook(data, name, columns)
    return read_delimited(_text(data, name), name, columns)


def read_table_file(path: Path, *, columns: Sequence[str]) -> Table:
    """Read a table that has at least `columns` from a file on disk."""
    name = str(path)
    try:
        if path.is_dir():
            raise TableError("This is a folder. Give a CSV or XLSX file.", source=name)
        with path.open("rb") as file:
            data = file.read(limits.MAX_BYTES + 1)
    except FileNotFoundError:
        raise TableError("There is no such file.", source=name) from None
    except OSError as error:
        raise TableError(f"The file cannot be read: {error.strerror}.", source=name) from None
    return read_table(data, name=name, columns=columns)


def _text(data: bytes, name: str) -> str:
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise _other_format(kind, name)
    try:
        text = decode_text(data)
    except UndecodableText as error:
        raise TableError(str(error), source=name) from None
    if _MARKUP.match(text):
        raise _other_format("a web page or an XML file", name)
    return text


def _other_format(kind: str, name: str) -> TableError:
    return TableError(f"This is {kind}. Save the table as plain XLSX or CSV.", source=name)
