"""A record's past, read from the audit trail."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from crfs.casebooks.calculated import decode
from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import Cell
from crfs.casebooks.keys import differing_keys, is_at_or_under
from crfs.definitions.permissions import may_read_notes, note
from crfs.definitions.values import show, show_result
from crfs.models import Record
from hobit.accounts.models import User
from hobit.audit.models import AuditEntry

# By the value under a row's own key.
ROW_STATES = {None: "", True: "Present", False: "Removed"}


@dataclass(frozen=True)
class Change:
    """One difference in a record, with its old and new values as people read them."""

    key: str
    label: str
    old: str
    new: str


@dataclass(frozen=True)
class HistoryEntry:
    """One save of a record: when, by whom, why and what it changed."""

    at: datetime
    actor: str
    reason: str
    changes: list[Change]


def history_of(sheet: Sheet, record: Record, key: str = "", *, reader: User) -> list[HistoryEntry]:
    """Return the record's saves, newest first. With a key, only the changes to that cell or row."""
    with_notes = may_read_notes(reader, sheet.form, record.subject.site)
    audit_entries = AuditEntry.objects.filter(table_name=Record._meta.db_table, row_id=record.pk)
    history = []
    for entry in audit_entries.order_by("-pk"):
        all_changes = changes_in(sheet, entry.old or {}, entry.new or {}, with_notes=with_notes)
        changes = [change for change in all_changes if is_at_or_under(change.key, key)]
        if changes:
            reason = note(entry.reason, is_readable=with_notes)
            history.append(HistoryEntry(entry.at, entry.actor, reason, changes))
    return history


def changes_between(sheet: Sheet, earlier: dict[str, Any], key: str) -> list[Change]:
    """Compare earlier values with the sheet's. The cells under `key` are listed even if unchanged."""
    listed_keys = {cell.key for cell in sheet.cells_under(key) if not cell.field.calculation}
    listed_keys |= differing_keys(earlier, sheet.values)
    current = {listed: sheet.values.get(listed) for listed in listed_keys}
    return list(changes_in(sheet, {"values": earlier}, {"values": current}))


def changes_in(
    sheet: Sheet, old: dict[str, Any], new: dict[str, Any], *, with_notes: bool = False
) -> Iterator[Change]:
    """Describe one audit entry of a record. `old` and `new` hold only the columns and keys that changed.

    Comments are free text that could reveal the arm, so they are withheld unless `with_notes` is set.
    """
    yield from _value_changes(sheet, old.get("values", {}), new.get("values", {}))
    yield from _calculated_changes(sheet, old.get("calculated") or {}, new.get("calculated") or {})
    yield from _comment_changes(old.get("findings", {}), new.get("findings", {}), with_notes)
    if new.get("submitted_at"):
        yield Change(":status", "Status", "Draft" if old else "", "Submitted")
    if old and "removed_at" in new:
        yield Change(":status", "Status", "", "Removed" if new["removed_at"] else "Restored")


def _value_changes(sheet: Sheet, before: dict[str, Any], after: dict[str, Any]) -> Iterator[Change]:
    form = sheet.form
    zone = sheet.casebook.zone
    positions = {name: position for position, name in enumerate(form.by_name)}

    def by_row_and_position(key: str) -> tuple[str, int]:
        row_key, _, name = key.rpartition(".")
        return row_key, positions.get(name, -1)

    for key in sorted(after, key=by_row_and_position):
        match key.split("."):
            case [group, row] if group in form.groups_by_name:
                label = sheet.row_label(form.groups_by_name[group], row)
                yield Change(key, label, ROW_STATES[before.get(key)], ROW_STATES[after[key]])
            case [*group_and_row, name] if name in form.by_name:
                row_id = group_and_row[1] if len(group_and_row) == 2 else None
                cell = Cell(form.by_name[name], row_id)
                old = show(cell.field, before.get(key), zone)
                new = show(cell.field, after[key], zone)
                yield Change(key, sheet.describe(cell), old, new)


def _comment_changes(before: dict[str, Any], after: dict[str, Any], with_notes: bool) -> Iterator[Change]:
    """Describe the changes to the comments that confirm failed checks."""
    for name, finding in after.items():
        old_finding = before.get(name) or {}
        old_comment = old_finding.get("comment", "")
        if finding and (finding["comment"] or old_comment):
            key, _, _ = name.partition("/")
            old = note(old_comment, is_readable=with_notes)
            new = note(finding["comment"], is_readable=with_notes)
            yield Change(key, f"Confirmed: {finding['message']}", old, new)


def _calculated_changes(sheet: Sheet, before: dict[str, Any], after: dict[str, Any]) -> Iterator[Change]:
    zone = sheet.casebook.zone
    for key in sorted(after):
        *group_and_row, name = key.split(".")
        if field := sheet.form.by_name.get(name):
            cell = Cell(field, group_and_row[1] if group_and_row else None)
            old = show_result(field, decode(before.get(key)), zone)
            new = show_result(field, decode(after[key]), zone)
            yield Change(key, f"{sheet.describe(cell)} (calculated)", old, new)
