"""A record's audit entries, replayed into changes of the flat tables' cells."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from crfs.definitions.schema import Form
from exchange.exports.columns import cells_of
from hobit.audit.models import AuditEntry

# Table, row (None outside a group) and column.
CellKey = tuple[str, str | None, str]


@dataclass(frozen=True)
class RecordChange:
    """What one audit entry changed in a record."""

    entry: AuditEntry
    # None is a cell that was cleared.
    cells: dict[CellKey, str | None]
    removes_the_record: bool


def changes_of(form: Form, entries: Iterable[AuditEntry]) -> Iterator[RecordChange]:
    """Replays a record's entries. Removing a row or a record clears its cells, and restoring refills them."""
    values: dict[str, Any] = {}
    before: dict[CellKey, str] = {}
    is_removed = False
    for entry in entries:
        # An entry holds only what changed.
        new = entry.new or {}
        values |= new.get("values", {})
        is_removed = bool(new.get("removed_at", is_removed))
        after = {} if is_removed else _cells(form, values)
        changed = {key: after.get(key) for key in after | before if after.get(key) != before.get(key)}
        if changed or "removed_at" in new:
            yield RecordChange(entry, changed, is_removed)
        before = after


def _cells(form: Form, values: dict[str, Any]) -> dict[CellKey, str]:
    cells: dict[CellKey, str] = {}
    for key, stored in values.items():
        match key.split("."):
            case [name]:
                table = form.name
                row = None
            case [group, row_id, name] if values.get(f"{group}.{row_id}") is not False:
                table = f"{form.name}.{group}"
                row = row_id
            case _:
                # The key of a row itself, or of a cell in a row that was removed.
                continue
        if name in form.by_name:
            for column, text in cells_of(form.by_name[name], stored).items():
                cells[table, row, column] = text
    return cells
