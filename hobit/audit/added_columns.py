"""Adding a column fires no trigger. The migration says what the rows of that time were given."""

from functools import cache
from typing import Any

from django.db import connection, models
from django.db.migrations import AddField
from django.db.migrations.loader import MigrationLoader

from hobit.database.queries import fetch


def first_values(model: type[models.Model]) -> dict[str, str | None]:
    """As JSON, by column. One whose default is computed is left out, since its value is not known."""
    values: dict[str, str | None] = {}
    for field in model._meta.concrete_fields:
        added = _added_fields().get((model._meta.label_lower, field.name))
        if added is None or _is_computed(added):
            continue
        if added.has_default():
            stored = field.get_db_prep_save(added.get_default(), connection)
            [(value,)] = fetch(f"SELECT audit_row(%s::{field.db_type(connection)})::text", stored)
            values[str(field.column)] = value
        elif added.null:
            values[str(field.column)] = None
    return values


def _is_computed(field: Any) -> bool:
    # `dict` and `list` are how a JSON column gets an empty default.
    is_called = field.has_default() and callable(field.default) and field.default not in (dict, list)
    is_clock = getattr(field, "auto_now", False) or getattr(field, "auto_now_add", False)
    return bool(is_called or is_clock or field.has_db_default() or field.generated)


@cache
def _added_fields() -> dict[tuple[str, str], Any]:
    return {
        (f"{app}.{operation.model_name_lower}", operation.name): operation.field
        for (app, _), migration in sorted(MigrationLoader(None).disk_migrations.items())
        for operation in migration.operations
        if isinstance(operation, AddField)
    }
