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
from exchange.exports.flat_files import Places
from exchange.exports.names import short_names
from exchange.exports.spool import Spool
from hobit.errors import HobitError

CARD, NAME_LENGTH, LABEL_BYTES, VALUE_BYTES, MOST_VARIABLES = 80, 8, 40, 200, 9999
MISSING = b"." + bytes(7)
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@dataclass(frozen=True)
class Variable:
    """A long text goes on in further variables, as it does in SDTM."""

    position: int
    column: Column
    part: int
    # In bytes. None for a number.
    width: int | None


def write_transport(spools: Sequence[Spool], folder: Path, at: datetime) -> Places:
    places: Places = {}
    for spool, member in zip(
        spools, short_names([each.name.lstrip("_").upper() for each in spools], NAME_LENGTH), strict=True
    ):
        variables = _variables(spool)
        if len(variables) > MOST_VARIABLES:
            raise HobitError(f"The table {spool.name} has more columns than a transport file takes.")
        names = short_names([each.column.name.lstrip("_").upper() for each in variables], NAME_LENGTH)
        with (folder / f"{member.lower()}.xpt").open("xb") as file:
            _write_headers(file, member, spool.label, variables, names, at)
            for row in spool.rows():
                file.write(b"".join(_value(variable, row[variable.position]) for variable in variables))
            _fill_card(file)
        for variable, name in zip(variables, names, strict=True):
            key = spool.name, variable.column.name
            places[key] = f"{member.lower()}.xpt", f"{places[key][1]} {name}" if variable.part else name
    return places


def ibm_float(number: float) -> bytes:
    """A sign, a power of 16 in excess 64, and 56 bits of fraction, which hold any double exactly."""
    if not number:
        return bytes(8)
    fraction, twos = math.frexp(abs(number))
    sixteens = -(-twos // 4)
    if not -64 <= sixteens < 64:
        raise HobitError(f"{number:g} is outside the range of a transport file's numbers.")
    bits = int(math.ldexp(fraction, 56 + twos - 4 * sixteens))
    return bytes([(number < 0) << 7 | sixteens + 64]) + bits.to_bytes(7)


def pieces(text: str, size: int) -> Iterator[bytes]:
    """Cut between characters, and not after a space, which a reader would take for padding."""
    rest = text.encode()
    while len(rest) > size:
        whole = rest[:size].decode(errors="ignore")
        piece = (whole.rstrip(" ") or whole).encode()
        yield piece
        rest = rest[len(piece) :]
    yield rest


def _variables(spool: Spool) -> list[Variable]:
    columns = spool.columns
    widths: dict[int, list[int]] = {
        position: [1] for position, column in enumerate(columns) if column.kind not in ("integer", "decimal")
    }
    for row in spool.rows():
        for position, known in widths.items():
            for part, piece in enumerate(pieces(row[position], VALUE_BYTES)):
                known[part : part + 1] = [max([len(piece), *known[part : part + 1]])]
    # The format does not count its rows, so one no longer than a card can be confused with the padding.
    widths[0][0] += max(0, CARD + 1 - sum(sum(widths.get(position, [8])) for position in range(len(columns))))
    return [
        Variable(position, column, part, width)
        for position, column in enumerate(columns)
        for part, width in enumerate(widths.get(position) or [None])
    ]


def _value(variable: Variable, text: str) -> bytes:
    if variable.width is None:
        return ibm_float(float(text)) if text else MISSING
    return b"".join(list(pieces(text, VALUE_BYTES))[variable.part :][:1]).ljust(variable.width)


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
    file.write(
        f"SAS     {member:<8}SASDATA 9.4     hobit   {'':24}{stamp}{stamp:<32}".encode()
        + _label(label)
        + b" " * 8
    )
    header("NAMESTR", f"000000{len(variables):04}{'0' * 20}")
    offset = 0
    for number, (variable, name) in enumerate(zip(variables, names, strict=True), start=1):
        width, text = (
            variable.width or 8,
            f"({variable.part + 1}) " * bool(variable.part) + variable.column.label,
        )
        kind, blank = 1 if variable.width is None else 2, b" " * 8
        file.write(
            struct.pack(
                ">4h8s40s8s3h2x8s2hl52x",
                kind,
                0,
                width,
                number,
                name.ljust(8).encode(),
                _label(text),
                blank,
                0,
                0,
                0,
                blank,
                0,
                0,
                offset,
            )
        )
        offset += width
    _fill_card(file)
    header("OBS")


def _label(text: str) -> bytes:
    return next(pieces(" ".join(text.split()), LABEL_BYTES)).ljust(LABEL_BYTES)


def _fill_card(file: BinaryIO) -> None:
    file.write(b" " * (-file.tell() % CARD))
