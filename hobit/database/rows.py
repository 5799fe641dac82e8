"""For the few queries that every page makes.

The ORM takes longer to build one than PostgreSQL to answer it.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Generic, LiteralString, TypeVar, cast

from django.db import DEFAULT_DB_ALIAS, connection
from django.db.models import ForeignKey, Model

Row = TypeVar("Row", bound=Model)


def fetch(model: type[Row], where: LiteralString, *arguments: object, along: str = "") -> list[Row]:
    """In order of key. `along` names a foreign key that is never null, whose row comes in the same query."""
    own = _table(model)
    if not along:
        sql = f"SELECT {own.columns} FROM {own.name} WHERE {where} ORDER BY {own.key}"
        return [own.instance(values) for values in _run(sql, arguments)]
    link = cast("ForeignKey[Any, Any]", model._meta.get_field(along))
    other, found = _table(link.related_model), []
    tables = f"{own.name} JOIN {other.name} ON {other.key} = {own.name}.{link.column}"
    sql = f"SELECT {own.columns}, {other.columns} FROM {tables} WHERE {where} ORDER BY {own.key}"
    for values in _run(sql, arguments):
        found.append(own.instance(values[: len(own.names)]))
        link.set_cached_value(found[-1], other.instance(values[len(own.names) :]))
    return found


def _run(sql: str, arguments: Sequence[Any]) -> list[tuple[Any, ...]]:
    with connection.cursor() as cursor:
        cursor.execute(sql, arguments)
        return list(cursor.fetchall())


class _Table(Generic[Row]):
    def __init__(self, model: type[Row]) -> None:
        fields, self.model, self.name = model._meta.concrete_fields, model, model._meta.db_table
        self.names = [field.attname for field in fields]
        self.columns = ", ".join(f'{self.name}."{field.column}"' for field in fields)
        self.key = f"{self.name}.{model._meta.pk.column}"
        self._converters: list[tuple[int, Callable[..., Any]]] = [
            (position, converter)
            for position, field in enumerate(fields)
            for converter in field.get_db_converters(connection)
        ]

    def instance(self, stored: Sequence[Any]) -> Row:
        values = list(stored)
        for position, converter in self._converters:
            values[position] = converter(values[position], None, connection)
        return self.model.from_db(DEFAULT_DB_ALIAS, self.names, values)


@cache
def _table(model: type[Row]) -> _Table[Row]:
    return _Table(model)
