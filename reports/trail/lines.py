"""Audit entries in words."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from django.apps import apps

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import Catalog
from crfs.definitions.permissions import may_read_notes, note
from crfs.display.history import Change, changes_in
from crfs.models import Attestation, Dcr, Lock, MissedVisit, Record
from hobit.accounts.models import Grant, User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.audit.models import AuditEntry
from hobit.trial.models import Site, Subject
from regulatory.models import Activation, Delegation, Document, Filing, Training

# Gaps in keys would tell a blinded reader of rows that they may not see. The rest add nothing.
UNSHOWN = ("id", "request_key", "signing", "token", "key", "at", "session_epoch", "last_step")
LONGEST_VALUE = 2000


@dataclass(frozen=True)
class Line:
    entry: AuditEntry
    subject: Subject | None
    about: str
    changes: list[Change]
    reason: str

    @property
    def site(self) -> Site | None:
        return self.subject.site if self.subject else None


def lines_of(
    entries: Sequence[AuditEntry], reader: User, catalog: Catalog, field: str = ""
) -> Iterator[Line]:
    """With a field's name, a record's other changes are left out."""
    subjects = Subject.objects.select_related("site").in_bulk({each.subject_id for each in entries})
    locks = Lock.objects.in_bulk(_rows_of(Lock, entries))
    record_keys = {each.pk: _record_key(each, locks) for each in entries}
    records, titles = Record.objects.in_bulk(record_keys.values()), _Titles(entries, catalog)
    for entry in entries:
        subject, record = subjects.get(entry.subject_id or 0), records.get(record_keys[entry.pk] or 0)
        about, changes = titles.of(entry), list(_plain_changes(entry))
        # An investigator's reason for changing the site's file can name a subject's treatment too.
        site = (
            subject.site
            if subject
            else filed.site
            if isinstance(filed := titles.filed(entry), Filing)
            else None
        )
        with_notes = site is None or entry.user_id == reader.pk or can(reader, Permission.VIEW_ARM, site=site)
        if entry.table_name == Lock._meta.db_table and (lock := locks.get(entry.row_id or 0)):
            about, changes = _lock_title(lock, is_new=not entry.old), []
        if entry.table_name == MissedVisit._meta.db_table:
            # The entry's own reason gives the same words, to those who may read them.
            changes = [change for change in changes if change.key != "reason"]
        if entry.table_name == Subject._meta.db_table and entry.old and "site_id" in entry.old:
            about, changes = "Moved to another site", [_move(entry)]
        if subject and record:
            sheet, visit = (
                Casebook(subject, catalog=catalog).sheet_of(record),
                catalog.study.visit(record.visit),
            )
            place = f"{visit.label if visit else record.visit}: {sheet.form.title}"
            place += f" {record.instance}" * sheet.form.repeats
            if entry.table_name == Record._meta.db_table:
                about, with_notes = place, may_read_notes(reader, sheet.form, subject.site)
                found = changes_in(sheet, entry.old or {}, entry.new or {}, with_notes=with_notes)
                changes = [each for each in found if field in ("", each.key.rpartition(".")[2])]
            else:
                about = f"{about}, {place}"
        yield Line(entry, subject, about, changes, note(entry.reason, is_readable=with_notes))


class _Titles:
    """What entries are about, with one query for each kind of row."""

    def __init__(self, entries: Sequence[AuditEntry], catalog: Catalog) -> None:
        self.catalog = catalog
        self.dcrs = Dcr.objects.defer("values_when_raised").in_bulk(
            {(each.new or {}).get("dcr_id") for each in entries}
        )
        self.grants = Grant.objects.select_related("user", "site").in_bulk(_rows_of(Grant, entries))
        self.named: dict[str, dict[Any, Any]] = {
            model._meta.db_table: model.objects.in_bulk(_rows_of(model, entries)) for model in (User, Site)
        }
        self.site_files: dict[str, dict[Any, Any]] = {
            rows.model._meta.db_table: rows.in_bulk(_rows_of(rows.model, entries))
            for rows in (
                Activation.objects.select_related("site"),
                Delegation.objects.select_related("site", "user"),
                Training.objects.select_related("site", "user"),
                Document.objects.select_related("site"),
            )
        }

    def filed(self, entry: AuditEntry) -> Activation | Filing | None:
        return self.site_files.get(entry.table_name, {}).get(entry.row_id)

    def of(self, entry: AuditEntry) -> str:
        new, table = entry.new or {}, entry.table_name
        if not table:
            return entry.operation.replace("_", " ").capitalize()
        if table == Attestation._meta.db_table:
            return str(Attestation.Kind(new["kind"]).label)
        if dcr := self.dcrs.get(new.get("dcr_id", 0)):
            return f"{dcr}, {self.catalog.current(dcr.form).title}"
        if filed := self.filed(entry):
            return f"{filed.site}: {filed.title}"
        if table == Grant._meta.db_table and (grant := self.grants.get(entry.row_id or 0)):
            return f"{grant.user} as {grant.get_role_display()}" + (f" at {grant.site}" if grant.site else "")
        return (
            f"{_table_titles().get(table, table)} {self.named.get(table, {}).get(entry.row_id, '')}".strip()
        )


def _move(entry: AuditEntry) -> Change:
    keys = [(side or {})["site_id"] for side in (entry.old, entry.new)]
    sites = Site.objects.in_bulk(keys)
    return Change("site", "Site", str(sites[keys[0]]), str(sites[keys[1]]))


def _lock_title(lock: Lock, *, is_new: bool) -> str:
    what = "Form" if lock.record_id else "Subject" if lock.subject_id else "Trial"
    return f"{what} {'locked' if is_new else 'unlocked'}{' (the final lock)' * lock.is_final}"


def _rows_of(model: Any, entries: Sequence[AuditEntry]) -> set[int | None]:
    return {each.row_id for each in entries if each.table_name == model._meta.db_table}


def _record_key(entry: AuditEntry, locks: dict[Any, Lock]) -> int | None:
    if entry.table_name == Lock._meta.db_table and entry.row_id in locks:
        return locks[entry.row_id].record_id
    return entry.row_id if entry.table_name == Record._meta.db_table else (entry.new or {}).get("record_id")


@cache
def _table_titles() -> dict[str, str]:
    return {model._meta.db_table: str(model._meta.verbose_name).capitalize() for model in apps.get_models()}


def _plain_changes(entry: AuditEntry) -> Iterator[Change]:
    old, new = entry.old or {}, entry.new or {}
    for column in sorted(new):
        before, after = _text(old.get(column)), _text(new[column])
        if column not in UNSHOWN and not column.endswith("_id") and (before or after):
            yield Change(column, column.replace("_", " ").capitalize(), before, after)


def _text(value: Any) -> str:
    if value in (None, [], {}):
        return ""
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= LONGEST_VALUE else f"{text[:LONGEST_VALUE]}… ({len(text):,} characters)"
