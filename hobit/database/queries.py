"""Runs plain SQL and returns its rows."""

from collections.abc import Iterator, Sequence
from typing import Any

from django.db import connection

Row = tuple[Any, ...]


def fetch(sql: str, *parameters: Any) -> list[Row]:
    """Run a query and return all its rows."""
    with connection.cursor() as cursor:
        cursor.execute(sql, parameters)
        return list(cursor.fetchall())


def stream(sql: str, parameters: Sequence[Any] = ()) -> Iterator[Row]:
    """Yield a query's rows through a server-side cursor, so that memory does not grow with the result."""
    with connection.chunked_cursor() as cursor:
        cursor.execute(sql, parameters)
        while rows := cursor.fetchmany(1000):
            yield from rows
