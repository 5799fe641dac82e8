"""SAS transport files, version 5, as SAS's technical paper TS-140 lays them out.

The libraries that write them need a whole table in memory, and let a value run past the format's 200 bytes.
"""

import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from exchange.exports.columns import Column
from exchange.exports.flat_files import ColumnLocations
from exchange.exports.names import short_names
from exchange.exports.spool import Spool
from hobit.errors import HobitError

# The file is a series of records of this many bytes, once punched cards.
CARD = 80
NAME_LENGTH = 8
LABEL_BYTES = 40
VALUE_BYTES = 200
NUMBER_BYTES = 8
MOST_VARIABLES = 9999
NUMERIC_TYPE = 1
CHARACTER_TYPE = 2
MISSING = b"." + bytes(7)
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@dataclass(frozen=True)
class Variable:
    """One SAS variable. A text too long for one goes on in further variables, as it does in SDTM."""

    # Of its column in the table.
    position: int
    column: Column
    # Which piece of a long text it holds, from 0.
    part: int
    # In bytes. None for a number.
    width: int | None


def write_transport(spools: Sequence[Spool], folder: Path, at: datetime) -> ColumnLocations:
    """Writes one file for each table."""
    locations: ColumnLocations = {}
    members = _sas_names([spool.name for spool in spools])
    for spool, member in zip(spools, members, strict=True):
        variables = _variables(spool)
        if len(variables) > MOST_VARIABLES:
            raise HobitError(f"The table {spool.name} has more columns than a transport file takes.")
        names = _sas_names([variable.column.name for variable in variables])
        file_name = f"{member.lower()}.xpt"
        with (folder / file_name).open("xb") as file:
            _write_headers(file, member, spool.label, variables, names, at)
            for row in spool.rows():
                file.write(b"".join(_value(variable, row[variable.position]) for variable in variables))
            _fill_card(file)
        names_by_column: dict[str, list[str]] = {}
        for variable, name in zip(variables, names, strict=True):
            names_by_column.setdefault(variable.column.name, []).append(name)
        for column, column_names in names_by_column.items():
            locations[spool.name, column] = (file_name, " ".join(column_names))
    return locations


def _sas_names(names: list[str]) -> list[str]:
    return short_names([name.lstrip("_").upper() for name in names], NAME_LENGTH)


def ibm_float(number: float) -> bytes:
    """Encodes a number as a sign bit, a power of 16 plus 64, and 56 bits of fraction. No digit is lost."""
    if not number:
        return bytes(NUMBER_BYTES)
    fraction, power_of_2 = math.frexp(abs(number))
    power_of_16 = math.ceil(power_of_2 / 4)
    if not -64 <= power_of_16 < 64:
        raise HobitError(f"{number:g} is outside the range of a transport file's numbers.")
    # Rounding the power up shifts the fraction right by up to three bits, which 56 bits have room for.
    fraction_bits = int(math.ldexp(fraction, 56 + power_of_2 - 4 * power_of_16))
    sign_bit = 0x80 if number < 0 else 0
    return bytes([sign_bit | (power_of_16 + 64)]) + fraction_bits.to_bytes(7)


def pieces(text: str, size: int) -> Iterator[bytes]:
    """Yields the text's UTF-8 in pieces of up to `size` bytes.

    It cuts between characters, and not after a space, which a reader would take for padding.
    """
    rest = text.encode()
    while len(rest) > size:
        whole = rest[:size].decode(errors="ignore")
        piece = (whole.rstrip(" ") or whole).encode()
        yield piece
        rest = rest[len(piece) :]
    yield rest


def _variables(spool: Spool) -> list[Variable]:
    columns = spool.columns
    text_widths = _text_widths(spool)
    # The format does not count its rows, so one no longer than a card can be confused with the padding.
    number_count = len(columns) - len(text_widths)
    row_bytes = number_count * NUMBER_BYTES + sum(map(sum, text_widths.values()))
    if row_bytes <= CARD:
        # The first column is always the study ID.
        text_widths[0][0] += CARD + 1 - row_bytes
    variables = []
    for position, column in enumerate(columns):
        if position in text_widths:
            for part, width in enumerate(text_widths[position]):
                variables.append(Variable(position, column, part, width))
        else:
            variables.append(Variable(position, column, part=0, width=None))
    return variables


def _text_widths(spool: Spool) -> dict[int, list[int]]:
    """Returns, by the position of each column of text, the bytes needed for each piece of its values."""
    text_widths = {}
    for position, column in enumerate(spool.columns):
        if column.kind not in ("integer", "decimal"):
            text_widths[position] = [1]
    for row in spool.rows():
        for position, widths in text_widths.items():
            for part, piece in enumerate(pieces(row[position], VALUE_BYTES)):
                if part == len(widths):
                    widths.append(0)
                widths[part] = max(widths[part], len(piece))
    return text_widths


def _value(variable: Variable, text: str) -> bytes:
    if variable.width is None:
        return ibm_float(float(text)) if text else MISSING
    text_pieces = list(pieces(text, VALUE_BYTES))
    piece = text_pieces[variable.part] if variable.part < len(text_pieces) else b""
    return piece.ljust(variable.width)


def _write_headers(
    file: BinaryIO, member: str, label: str, variables: Sequence[Variable], names: Sequence[str], at: datetime
) -> None:
    stamp = f"{at:%d}{MONTHS[at.month - 1]}{at:%y:%H:%M:%S}"

    def header(kind: str, numbers: str = "0" * 30) -> None:
        file.write(f"HEADER RECORD*******{kind:<8}HEADER RECORD!!!!!!!{numbers}  ".encode())

    header("LIBRARY")
    file.write(f"SAS     SAS     SASLIB  9.4     hobit   {'':24}{stamp}{stamp:<80}".encode())
    header("MEMBER", "000000000000000001600000000140")
    header("DSCRPTR")
    file.write(f"SAS     {member:<8}SASDATA 9.4     hobit   {'':24}{stamp}{stamp:<32}".encode())
    file.write(_label(label) + b" " * 8)
    header("NAMESTR", f"000000{len(variables):04}{'0' * 20}")
    offset = 0
    for number, (variable, name) in enumerate(zip(variables, names, strict=True), start=1):
        file.write(_namestr(variable, name, number, offset))
        offset += variable.width or NUMBER_BYTES
    _fill_card(file)
    header("OBS")


def _namestr(variable: Variable, name: str, number: int, offset: int) -> bytes:
    """Returns the 140 bytes that describe one variable. `offset` is where it starts in a row."""
    label = variable.column.label
    if variable.part:
        label = f"({variable.part + 1}) {label}"
    no_format = b" " * 8
    return struct.pack(
        ">4h8s40s8s3h2x8s2hl52x",
        NUMERIC_TYPE if variable.width is None else CHARACTER_TYPE,
        0,  # The hash of the name, which is always 0.
        variable.width or NUMBER_BYTES,
        number,
        name.ljust(NAME_LENGTH).encode(),
        _label(label),
        no_format,  # The output format, then its width, decimals and justification.
        0,
        0,
        0,
        no_format,  # The input format, then its width and decimals.
        0,
        0,
        offset,
    )


def _label(text: str) -> bytes:
    one_line = " ".join(text.split())
    first_piece = next(pieces(one_line, LABEL_BYTES))
    return first_piece.ljust(LABEL_BYTES)


def _fill_card(file: BinaryIO) -> None:
    file.write(b" " * (-file.tell() % CARD))
