"""The one reader of users' CSV and XLSX files. docs/data/imports.md lists what it accepts and refuses."""

from hobit.tables.errors import TableError
from hobit.tables.reading import read_table, read_table_file
from hobit.tables.table import Row, Table

__all__ = ["Row", "Table", "TableError", "read_table", "read_table_file"]
