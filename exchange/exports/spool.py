"""Tables read once into temporary files, so that a writer knows their sizes without holding them."""

import json
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import IO

from exchange.exports.batches import casebooks_in, in_batches
from exchange.exports.columns import Cells, Column
from exchange.exports.tables import Table
from exchange.reach import Reach

_NUMBER = re.compile(r"-?\d+(\.\d+)?")


class Spool:
    def __init__(self, table: Table, file: IO[str]) -> None:
        self.name, self.label, self.count = table.name, table.label, 0
        self._columns, self._file = table.columns, file
        self._calculated = {column.name for column in self._columns if column.kind == "worked_out"}
        self._not_numbers: set[str] = set()

    def add(self, cells: Cells) -> None:
        self.count += 1
        self._not_numbers.update(
            name for name in self._calculated if cells.get(name) and not _NUMBER.fullmatch(cells[name])
        )
        self._file.write(json.dumps([cells.get(column.name, "") for column in self._columns]) + "\n")

    @property
    def columns(self) -> list[Column]:
        """A calculation is a number unless one of its results is not."""
        return [
            replace(column, kind="text" if column.name in self._not_numbers else "decimal")
            if column.name in self._calculated
            else column
            for column in self._columns
        ]

    def rows(self) -> Iterator[list[str]]:
        self._file.seek(0)
        yield from map(json.loads, self._file)


@contextmanager
def spooled(reach: Reach, tables: Sequence[Table], progress: Callable[[str], None]) -> Iterator[list[Spool]]:
    with ExitStack() as files:
        spools = [Spool(table, files.enter_context(tempfile.TemporaryFile("w+"))) for table in tables]
        done = 0
        for subjects in in_batches(reach):
            casebooks, done = casebooks_in(reach, subjects), done + len(subjects)
            for table, spool in zip(tables, spools, strict=True):
                for cells in table.rows(subjects, casebooks):
                    spool.add(cells)
            progress(f"Read {done} patients")
        yield spools
