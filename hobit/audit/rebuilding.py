"""Replays each row's entries and compares the result with the row. No message holds a value."""

import json
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import groupby
from typing import Any

from django.apps import apps
from django.db import connection

from hobit.audit.added_columns import first_values
from hobit.audit.models import Audited
from hobit.database.queries import Row, fetch, stream

# One statement, so one snapshot: each row's entries in order, then the row itself.
HISTORIES = """
    SELECT row_id, id AS entry_id, operation, old::text, new::text FROM audit_entry
    WHERE table_name = %s AND operation IN ('insert', 'update')
    UNION ALL SELECT id, NULL, NULL, NULL, audit_row(whole.*)::text FROM {table} AS whole
    ORDER BY row_id, entry_id NULLS LAST
"""
SECRETS = "SELECT tgrelid::regclass::text, tgargs FROM pg_trigger WHERE tgname = 'audit_change'"
# An update writes null both for a key that went and for one that became null.
NULL_OR_ABSENT = object()
ABSENT = object()


def _number(text: str) -> tuple[Decimal]:
    """As in PostgreSQL, 1 equals 1.0 but not true."""
    return (Decimal(text),)


_decode = json.JSONDecoder(parse_float=_number, parse_int=_number).decode


def differences() -> Iterator[str]:
    """One message for each row of an audited table that is not what its trail says."""
    secrets = {table: set(bytes(names).decode().split("\0")) for table, names in fetch(SECRETS)}
    for model in apps.get_models():
        if not issubclass(model, Audited) or model._meta.proxy:
            continue
        table = model._meta.db_table
        added = {column: _decode(text or "null") for column, text in first_values(model).items()}
        rows = stream(HISTORIES.format(table=connection.ops.quote_name(table)), [table])
        for row_id, history in groupby(rows, key=lambda row: row[0]):
            if problem := _problem(history, added, secrets.get(table, set())):
                yield f"Row {row_id} of {table} {problem}."


def _problem(history: Iterable[Row], added: dict[str, Any], secret: set[str]) -> str:
    rebuilt: dict[str, Any] | None = None
    for _, entry_id, operation, old_text, new_text in history:
        old, new = _columns(old_text, secret), _columns(new_text, secret)
        if rebuilt is None:
            if operation != "insert":
                return "was added without an entry"
            rebuilt = added | new
        elif operation == "insert":
            return f"was removed without an entry, and added again by entry {entry_id}"
        elif operation == "update":
            # Otherwise a later, honest change to the same field would cover the traces.
            if columns := [name for name in old if not _follows(rebuilt, name, old[name], new.get(name))]:
                return f"was changed without an entry before entry {entry_id}, in {_listed(columns)}"
            _apply(rebuilt, old, new)
        else:
            # A column on one side only was dropped, renamed, or added with a computed value.
            columns = [name for name in new if name in rebuilt and not _same(rebuilt[name], new[name])]
            return f"differs from its trail in {_listed(columns)}" if columns else ""
    return "is in the trail but missing from the table"


def _columns(text: str | None, secret: set[str]) -> dict[str, Any]:
    found = _decode(text or "null")
    return {name: found[name] for name in found if name not in secret} if isinstance(found, dict) else {}


def _is_narrowed(old: Any, new: Any) -> bool:
    """Whether the trigger kept only the keys that changed."""
    return isinstance(old, dict) and isinstance(new, dict)


def _follows(rebuilt: dict[str, Any], name: str, old: Any, new: Any) -> bool:
    if name not in rebuilt:
        return True
    known = rebuilt[name]
    if not _is_narrowed(old, new):
        return _same(known, old)
    return isinstance(known, dict) and all(_same_key(known.get(key), old[key]) for key in old)


def _apply(rebuilt: dict[str, Any], old: dict[str, Any], new: dict[str, Any]) -> None:
    for name, value in new.items():
        if not _is_narrowed(old.get(name), value):
            rebuilt[name] = value
        elif name in rebuilt:
            changed = {key: NULL_OR_ABSENT if each is None else each for key, each in value.items()}
            rebuilt[name] = rebuilt[name] | changed


def _same(known: Any, found: Any) -> bool:
    if known == found:
        return True
    return _is_narrowed(known, found) and all(
        _same_key(known.get(key, ABSENT), found.get(key, ABSENT)) for key in known.keys() | found.keys()
    )


def _same_key(known: Any, found: Any) -> bool:
    return found in (None, ABSENT) if known is NULL_OR_ABSENT else bool(known == found)


def _listed(columns: list[str]) -> str:
    return ", ".join(sorted(columns))
