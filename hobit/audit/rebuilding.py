"""Replays each row's audit entries and compares the result with the row, to find unaudited changes.

No message holds a value, because the reader may be blinded.
"""

import json
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import groupby
from typing import Any

from django.apps import apps
from django.db import connection

from hobit.audit.added_columns import initial_values
from hobit.audit.models import Audited
from hobit.database.queries import Row, fetch, stream

# One statement, so one snapshot: each row's entries in order, then the row itself.
HISTORIES = """
    SELECT row_id, id AS entry_id, operation, old::text, new::text FROM audit_entry
    WHERE table_name = %s AND operation IN ('insert', 'update')
    UNION ALL SELECT id, NULL, NULL, NULL, audit_row(whole.*)::text FROM {table} AS whole
    ORDER BY row_id, entry_id NULLS LAST
"""
# The arguments name the table's secret columns, whose content the audit trail does not hold.
AUDIT_TRIGGER_ARGUMENTS = (
    "SELECT tgrelid::regclass::text, tgargs FROM pg_trigger WHERE tgname = 'audit_change'"
)
# An update writes null both for a key that went and for one that became null.
NULL_OR_ABSENT = object()
ABSENT = object()


def _number(text: str) -> tuple[Decimal]:
    """Wrap a number so that, as in PostgreSQL, 1 equals 1.0 but does not equal true."""
    return (Decimal(text),)


_decode = json.JSONDecoder(parse_float=_number, parse_int=_number).decode


def differences() -> Iterator[str]:
    """Yield a message for each row of an audited table that is not what its audit entries say."""
    secret_columns = _secret_columns_by_table()
    for model in apps.get_models():
        if not issubclass(model, Audited) or model._meta.proxy:
            continue
        table = model._meta.db_table
        added = {column: _decode(text or "null") for column, text in initial_values(model).items()}
        rows = stream(HISTORIES.format(table=connection.ops.quote_name(table)), [table])
        for row_id, history in groupby(rows, key=lambda row: row[0]):
            problem = _problem(history, added, secret_columns.get(table, set()))
            if problem:
                yield f"Row {row_id} of {table} {problem}."


def _secret_columns_by_table() -> dict[str, set[str]]:
    columns = {}
    for table, arguments in fetch(AUDIT_TRIGGER_ARGUMENTS):
        columns[table] = set(bytes(arguments).decode().split("\0"))
    return columns


def _problem(history: Iterable[Row], added: dict[str, Any], secret: set[str]) -> str:
    """Replay one row's history, and return what is wrong with the row, or an empty string.

    `added` holds the initial values of columns that migrations added, which an older insert lacks.
    """
    rebuilt: dict[str, Any] | None = None
    for _, entry_id, operation, old_text, new_text in history:
        old = _columns(old_text, secret)
        new = _columns(new_text, secret)
        if rebuilt is None:
            if operation != "insert":
                return "was added without an entry"
            rebuilt = added | new
        elif operation == "insert":
            return f"was removed without an entry, and added again by entry {entry_id}"
        elif operation == "update":
            # Check the old values too. Otherwise a later, honest change to the field would hide tampering.
            columns = [name for name in old if not _old_value_fits(rebuilt, name, old[name], new.get(name))]
            if columns:
                return f"was changed without an entry before entry {entry_id}, in {_listed(columns)}"
            _apply_update(rebuilt, old, new)
        else:
            # The history ends with the row itself, which has no operation.
            return _compare_with_row(rebuilt, new)
    return "is in the audit trail but missing from the table"


def _compare_with_row(rebuilt: dict[str, Any], row: dict[str, Any]) -> str:
    # A column on one side only was dropped, renamed, or added with a computed value.
    columns = [name for name in row if name in rebuilt and not _same(rebuilt[name], row[name])]
    if columns:
        return f"differs from its audit trail in {_listed(columns)}"
    return ""


def _columns(text: str | None, secret: set[str]) -> dict[str, Any]:
    """Parse the old or new side of an entry, leaving out the secret columns."""
    values = _decode(text or "null")
    if not isinstance(values, dict):
        return {}
    return {name: value for name, value in values.items() if name not in secret}


def _are_objects(old: Any, new: Any) -> bool:
    """Return whether both are JSON objects. For those, an entry holds only the keys that changed."""
    return isinstance(old, dict) and isinstance(new, dict)


def _old_value_fits(rebuilt: dict[str, Any], name: str, old: Any, new: Any) -> bool:
    """Return whether an update's old value for a column is the one that the earlier entries led to."""
    if name not in rebuilt:
        return True
    known = rebuilt[name]
    if not _are_objects(old, new):
        return _same(known, old)
    return isinstance(known, dict) and all(_same_key(known.get(key), old[key]) for key in old)


def _apply_update(rebuilt: dict[str, Any], old: dict[str, Any], new: dict[str, Any]) -> None:
    for name, value in new.items():
        if not _are_objects(old.get(name), value):
            rebuilt[name] = value
        elif name in rebuilt:
            merged = dict(rebuilt[name])
            for key, item in value.items():
                merged[key] = NULL_OR_ABSENT if item is None else item
            rebuilt[name] = merged


def _same(known: Any, actual: Any) -> bool:
    """Return whether a column's rebuilt value matches the actual one."""
    if known == actual:
        return True
    if not _are_objects(known, actual):
        return False
    keys = known.keys() | actual.keys()
    return all(_same_key(known.get(key, ABSENT), actual.get(key, ABSENT)) for key in keys)


def _same_key(known: Any, actual: Any) -> bool:
    """Return whether the rebuilt value under one key of a JSON object matches the actual one."""
    if known is NULL_OR_ABSENT:
        return actual in (None, ABSENT)
    return bool(known == actual)


def _listed(columns: list[str]) -> str:
    return ", ".join(sorted(columns))
