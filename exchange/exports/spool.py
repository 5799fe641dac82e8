"""Tables read once into temporary files, so that a writer knows their sizes without holding them."""

import json
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import IO

from exchange.export_scope import Reach
from exchange.exports.batches import casebooks_in, in_batches
from exchange.exports.columns import Cells, Column
from exchange.exports.tables import Table

_NUMBER = re.compile(r"-?\d+(\.\d+)?")


class Spool:
    """One table's rows in a temporary file, as a line of JSON each."""

    def __init__(self, table: Table, file: IO[str]) -> None:
        self.name = table.name
        self.label = table.label
        self.count = 0
        self._columns = table.columns
        self._file = file
        self._calculated = {column.name for column in self._columns if column.kind == "worked_out"}
        self._not_numbers: set[str] = set()

    def add(self, cells: Cells) -> None:
        self.count += 1
        for name in self._calculated:
            if cells.get(name) and not _NUMBER.fullmatch(cells[name]):
                self._not_numbers.add(name)
        row = [cells.get(column.name, "") for column in self._columns]
        self._file.write(json.dumps(row) + "\n")

    @property
    def columns(self) -> list[Column]:
        """The table's columns. A calculated one is a decimal, unless one of its results is not a number."""
        columns = []
        for column in self._columns:
            if column.name in self._not_numbers:
                columns.append(replace(column, kind="text"))
            elif column.name in self._calculated:
                columns.append(replace(column, kind="decimal"))
            else:
                columns.append(column)
        return columns

    def rows(self) -> Iterator[list[str]]:
        self._file.seek(0)
        yield from map(json.loads, self._file)


@contextmanager
def spooled(scope: Reach, tables: Sequence[Table], progress: Callable[[str], None]) -> Iterator[list[Spool]]:
    """Fills a spool for each table in one pass over the patients, and deletes the files afterward."""
    with ExitStack() as files:
        spools = [Spool(table, files.enter_context(tempfile.TemporaryFile("w+"))) for table in tables]
        done = 0
        for subjects in in_batches(scope):
            casebooks = casebooks_in(scope, subjects)
            done += len(subjects)
            for table, spool in zip(tables, spools, strict=True):
                for cells in table.rows(subjects, casebooks):
                    spool.add(cells)
            progress(f"Read {done} patients")
        yield spools
