"""For the few queries that every page makes.

The ORM takes longer to build one, and PostgreSQL to plan it, than it takes to answer.
"""

from collections.abc import Callable, Sequence
from functools import cache
from hashlib import sha256
from typing import Any, Generic, LiteralString, TypeVar, cast
from weakref import WeakKeyDictionary

from django.db import DEFAULT_DB_ALIAS, connection
from django.db.models import ForeignKey, Model

Row = TypeVar("Row", bound=Model)
_prepared: WeakKeyDictionary[object, set[str]] = WeakKeyDictionary()


def fetch(model: type[Row], where: LiteralString, *arguments: object, along: str = "") -> list[Row]:
    """In order of key. `along` names a foreign key that is never null, whose row comes in the same query."""
    own = _table(model)
    if not along:
        sql = f"SELECT {own.columns} FROM {own.name} WHERE {where} ORDER BY {own.key}"
        return [own.instance(values) for values in run_prepared(sql, *arguments)]
    link = cast("ForeignKey[Any, Any]", model._meta.get_field(along))
    other, found = _table(link.related_model), []
    tables = f"{own.name} JOIN {other.name} ON {other.key} = {own.name}.{link.column}"
    sql = f"SELECT {own.columns}, {other.columns} FROM {tables} WHERE {where} ORDER BY {own.key}"
    for values in run_prepared(sql, *arguments):
        found.append(own.instance(values[: len(own.names)]))
        link.set_cached_value(found[-1], other.instance(values[len(own.names) :]))
    return found


def run_prepared(sql: str, *arguments: Any) -> list[tuple[Any, ...]]:
    """`sql` has a `%s` for each argument, and is never made from a user's text."""
    name, definition, call = _statement(sql)
    with connection.cursor() as cursor:
        # A prepared statement lasts as long as its connection, whatever is rolled back.
        known = _prepared.setdefault(connection.connection, set())
        if name not in known:
            # Past Django's count of queries, which would otherwise depend on the connection's age.
            with connection.wrap_database_errors:
                cursor.cursor.execute(definition)
            known.add(name)
        cursor.execute(call, arguments)
        return list(cursor.fetchall())


@cache
def _statement(sql: str) -> tuple[str, str, str]:
    name, count = f"read_{sha256(sql.encode()).hexdigest()[:16]}", sql.count("%s")
    numbered = sql % tuple(f"${position + 1}" for position in range(count))
    places = f"({', '.join(['%s'] * count)})" if count else ""
    return name, f"PREPARE {name} AS {numbered}", f"EXECUTE {name}{places}"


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
