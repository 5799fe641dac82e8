"""Finds the values that existing rows got when a migration added a column, which fires no trigger."""

from functools import cache
from typing import Any

from django.db import connection, models
from django.db.migrations import AddField
from django.db.migrations.loader import MigrationLoader

from hobit.database.queries import fetch


def initial_values(model: type[models.Model]) -> dict[str, str | None]:
    """Return the value that each added column gave to existing rows, as JSON text, or None for NULL.

    A column whose default is computed is left out, since its value is not known.
    """
    values: dict[str, str | None] = {}
    for field in model._meta.concrete_fields:
        field_as_added = _added_fields().get((model._meta.label_lower, field.name))
        if field_as_added is None or _has_computed_default(field_as_added):
            continue
        column = str(field.column)
        if field_as_added.has_default():
            default = field.get_db_prep_save(field_as_added.get_default(), connection)
            # The database writes the JSON, so that it is in the same form as in an audit entry.
            [(as_json,)] = fetch(f"SELECT audit_row(%s::{field.db_type(connection)})::text", default)
            values[column] = as_json
        elif field_as_added.null:
            values[column] = None
    return values


def _has_computed_default(field: Any) -> bool:
    # `dict` and `list` are how a JSON column gets an empty default.
    is_called = field.has_default() and callable(field.default) and field.default not in (dict, list)
    is_clock = getattr(field, "auto_now", False) or getattr(field, "auto_now_add", False)
    return bool(is_called or is_clock or field.has_db_default() or field.generated)


@cache
def _added_fields() -> dict[tuple[str, str], Any]:
    """Return each field as a migration's `AddField` defined it, by model label and field name."""
    fields = {}
    for (app, _), migration in sorted(MigrationLoader(None).disk_migrations.items()):
        for operation in migration.operations:
            if isinstance(operation, AddField):
                model_label = f"{app}.{operation.model_name_lower}"
                fields[model_label, operation.name] = operation.field
    return fields
