"""A record's past, read from the audit trail."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from crfs.casebooks.calculated import decode
from crfs.casebooks.casebook import Sheet
from crfs.casebooks.form_values import Cell
from crfs.definitions.permissions import may_read_notes, note
from crfs.definitions.values import show, show_result
from crfs.models import Record
from hobit.accounts.models import User
from hobit.audit.models import AuditEntry


@dataclass(frozen=True)
class Change:
    key: str
    label: str
    old: str
    new: str


@dataclass(frozen=True)
class Step:
    at: datetime
    actor: str
    reason: str
    changes: list[Change]


def history_of(sheet: Sheet, record: Record, key: str = "", *, reader: User) -> list[Step]:
    """Newest first. With a key, the changes to that cell or row only."""
    steps, with_notes = [], may_read_notes(reader, sheet.form, record.subject.site)
    for entry in AuditEntry.objects.filter(table_name=Record._meta.db_table, row_id=record.pk).order_by(
        "-pk"
    ):
        changes = [
            each
            for each in changes_in(sheet, entry.old or {}, entry.new or {}, with_notes=with_notes)
            if not key or f"{each.key}.".startswith(f"{key}.")
        ]
        if changes:
            steps.append(Step(entry.at, entry.actor, note(entry.reason, is_readable=with_notes), changes))
    return steps


def changes_between(sheet: Sheet, earlier: dict[str, Any], key: str) -> list[Change]:
    """From earlier values to the sheet's: the cells under the key in any case, and whatever else differs."""
    asked = {cell.key for cell in sheet.cells_under(key) if not cell.field.calculation}
    keys = asked | {
        each for each in earlier.keys() | sheet.values.keys() if earlier.get(each) != sheet.values.get(each)
    }
    return list(
        changes_in(sheet, {"values": earlier}, {"values": {each: sheet.values.get(each) for each in keys}})
    )


def changes_in(
    sheet: Sheet, old: dict[str, Any], new: dict[str, Any], *, with_notes: bool = False
) -> Iterator[Change]:
    before, after, zone = old.get("values", {}), new.get("values", {}), sheet.casebook.zone
    order = {name: position for position, name in enumerate(sheet.form.by_name)}
    for key in sorted(
        after, key=lambda each: (each.rpartition(".")[0], order.get(each.rpartition(".")[2], -1))
    ):
        match key.split("."):
            case [group, row] if group in sheet.form.groups_by_name:
                states = {None: "", True: "Present", False: "Removed"}
                label = sheet.row_label(sheet.form.groups_by_name[group], row)
                yield Change(key, label, states[before.get(key)], states[after[key]])
            case [*place, name] if name in sheet.form.by_name:
                cell = Cell(sheet.form.by_name[name], place[1] if len(place) == 2 else None)
                texts = (show(cell.field, each.get(key), zone) for each in (before, after))
                yield Change(key, sheet.describe(cell), *texts)
    yield from _calculated_changes(sheet, old.get("calculated") or {}, new.get("calculated") or {})
    for name, finding in new.get("findings", {}).items():
        earlier = (old.get("findings", {}).get(name) or {}).get("comment", "")
        if finding and (finding["comment"] or earlier):
            comments = (note(each, is_readable=with_notes) for each in (earlier, finding["comment"]))
            yield Change(name.partition("/")[0], f"Confirmed: {finding['message']}", *comments)
    if new.get("submitted_at"):
        yield Change(":status", "Status", "Draft" if old else "", "Submitted")
    if old and "removed_at" in new:
        yield Change(":status", "Status", "", "Removed" if new["removed_at"] else "Restored")


def _calculated_changes(sheet: Sheet, before: dict[str, Any], after: dict[str, Any]) -> Iterator[Change]:
    zone = sheet.casebook.zone
    for key in sorted(after):
        *place, name = key.split(".")
        if field := sheet.form.by_name.get(name):
            cell = Cell(field, place[1] if place else None)
            old = show_result(field, decode(before.get(key)), zone)
            new = show_result(field, decode(after[key]), zone)
            yield Change(key, f"{sheet.describe(cell)} (calculated)", old, new)
