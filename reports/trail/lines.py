"""Turn audit entries into lines that a person can read."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from django.apps import apps

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import Catalog
from crfs.definitions.permissions import may_read_notes, note
from crfs.definitions.schema import Form
from crfs.display.history import Change, changes_in
from crfs.models import Attestation, Dcr, Lock, MissedVisit, Record
from hobit.accounts.models import Grant, User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.audit.models import AuditEntry
from hobit.trial.models import Site, Subject
from regulatory.models import Activation, Delegation, Document, Filing, IrbWithdrawal, Training

# Gaps in IDs would tell a blinded reader about rows that they may not see. The other columns add nothing.
HIDDEN_COLUMNS = ("id", "request_key", "signing", "token", "key", "at", "session_epoch", "last_step")
LONGEST_VALUE = 2000


@dataclass(frozen=True)
class AuditLine:
    """One audit entry in words: what it is about, what changed, and why."""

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
) -> Iterator[AuditLine]:
    """Yield a line for each entry. If `field` is given, a record's changes to other fields are left out."""
    subjects = Subject.objects.select_related("site").in_bulk({entry.subject_id for entry in entries})
    locks = Lock.objects.in_bulk(_row_ids(Lock, entries))
    record_ids = {entry.pk: _record_id(entry, locks) for entry in entries}
    records = Record.objects.in_bulk(record_ids.values())
    titles = _Titles(entries, catalog)
    for entry in entries:
        subject = subjects.get(entry.subject_id or 0)
        record = records.get(record_ids[entry.pk] or 0)
        about, changes = _title_and_changes(entry, titles, locks)
        site = _site_of(entry, subject, titles)
        # A reason is free text, and can name a treatment. Its author and unblinded readers may read it.
        with_notes = site is None or entry.user_id == reader.pk or can(reader, Permission.VIEW_ARM, site=site)
        if subject and record:
            sheet = Casebook(subject, catalog=catalog).sheet_of(record)
            record_title = _record_title(record, sheet.form, catalog)
            if _is_of(Record, entry):
                about = record_title
                with_notes = may_read_notes(reader, sheet.form, subject.site)
                changes = list(changes_in(sheet, entry.old or {}, entry.new or {}, with_notes=with_notes))
                if field:
                    # In a repeating group, a key is "group.row.field".
                    changes = [change for change in changes if change.key.rpartition(".")[2] == field]
            else:
                about = f"{about}, {record_title}"
        yield AuditLine(entry, subject, about, changes, note(entry.reason, is_readable=with_notes))


class _Titles:
    """Says what each entry is about. It loads the rows that it needs with one query for each table."""

    def __init__(self, entries: Sequence[AuditEntry], catalog: Catalog) -> None:
        self.catalog = catalog
        dcr_ids = {(entry.new or {}).get("dcr_id") for entry in entries}
        self.dcrs = Dcr.objects.defer("values_when_raised").in_bulk(dcr_ids)
        self.grants = Grant.objects.select_related("user", "site").in_bulk(_row_ids(Grant, entries))
        # Both of these hold rows by table name, and then by ID.
        self.users_and_sites: dict[str, dict[Any, Any]] = {
            model._meta.db_table: model.objects.in_bulk(_row_ids(model, entries)) for model in (User, Site)
        }
        self.site_files: dict[str, dict[Any, Any]] = {
            rows.model._meta.db_table: rows.in_bulk(_row_ids(rows.model, entries))
            for rows in (
                Activation.objects.select_related("site"),
                Delegation.objects.select_related("site", "user"),
                Training.objects.select_related("site", "user"),
                Document.objects.select_related("site"),
                IrbWithdrawal.objects.select_related("site"),
            )
        }

    def site_file_item(self, entry: AuditEntry) -> Activation | Filing | IrbWithdrawal | None:
        """Return the item in a site's regulatory file that the entry is about, if it is about one."""
        return self.site_files.get(entry.table_name, {}).get(entry.row_id)

    def of(self, entry: AuditEntry) -> str:
        new = entry.new or {}
        table = entry.table_name
        if not table:
            # This is an event, such as a sign-in, and not a change to a row.
            return entry.operation.replace("_", " ").capitalize()
        if _is_of(Attestation, entry):
            return str(Attestation.Kind(new["kind"]).label)
        if dcr := self.dcrs.get(new.get("dcr_id", 0)):
            return f"{dcr}, {self.catalog.current(dcr.form).title}"
        if item := self.site_file_item(entry):
            return f"{item.site}: {item.title}"
        if _is_of(Grant, entry) and (grant := self.grants.get(entry.row_id or 0)):
            at_site = f" at {grant.site}" if grant.site else ""
            return f"{grant.user} as {grant.get_role_display()}{at_site}"
        table_title = _table_titles().get(table, table)
        name = self.users_and_sites.get(table, {}).get(entry.row_id, "")
        return f"{table_title} {name}".strip()


def _title_and_changes(
    entry: AuditEntry, titles: _Titles, locks: dict[Any, Lock]
) -> tuple[str, list[Change]]:
    if _is_of(Lock, entry) and (lock := locks.get(entry.row_id or 0)):
        return _lock_title(lock, is_new=not entry.old), []
    if _is_of(Subject, entry) and entry.old and "site_id" in entry.old:
        return "Moved to another site", [_site_change(entry)]
    changes = list(_plain_changes(entry))
    if _is_of(MissedVisit, entry) or _is_of(IrbWithdrawal, entry):
        # The entry's own reason gives the same words, to those who may read them.
        changes = [change for change in changes if change.key != "reason"]
    return titles.of(entry), changes


def _site_of(entry: AuditEntry, subject: Subject | None, titles: _Titles) -> Site | None:
    """Return the site whose blinding decides who may read the entry's reason, if any."""
    if subject:
        return subject.site
    # An investigator's reason for changing the site's file can name a subject's treatment too.
    item = titles.site_file_item(entry)
    return item.site if isinstance(item, Filing | IrbWithdrawal) else None


def _record_title(record: Record, form: Form, catalog: Catalog) -> str:
    visit = catalog.study.visit(record.visit)
    visit_label = visit.label if visit else record.visit
    title = f"{visit_label}: {form.title}"
    if form.repeats:
        title += f" {record.instance}"
    return title


def _site_change(entry: AuditEntry) -> Change:
    old_id = (entry.old or {})["site_id"]
    new_id = (entry.new or {})["site_id"]
    sites = Site.objects.in_bulk([old_id, new_id])
    return Change("site", "Site", str(sites[old_id]), str(sites[new_id]))


def _lock_title(lock: Lock, *, is_new: bool) -> str:
    if lock.record_id:
        target = "Form"
    elif lock.subject_id:
        target = "Subject"
    else:
        target = "Trial"
    title = f"{target} locked" if is_new else f"{target} unlocked"
    if lock.is_final:
        title += " (the final lock)"
    return title


def _is_of(model: Any, entry: AuditEntry) -> bool:
    """Return whether the entry is about a row of this model."""
    return bool(entry.table_name == model._meta.db_table)


def _row_ids(model: Any, entries: Sequence[AuditEntry]) -> set[int | None]:
    return {entry.row_id for entry in entries if _is_of(model, entry)}


def _record_id(entry: AuditEntry, locks: dict[Any, Lock]) -> int | None:
    """Return the ID of the form's record that the entry is about, directly or through another row."""
    if _is_of(Lock, entry) and entry.row_id in locks:
        return locks[entry.row_id].record_id
    if _is_of(Record, entry):
        return entry.row_id
    return (entry.new or {}).get("record_id")


@cache
def _table_titles() -> dict[str, str]:
    return {model._meta.db_table: str(model._meta.verbose_name).capitalize() for model in apps.get_models()}


def _plain_changes(entry: AuditEntry) -> Iterator[Change]:
    """Yield the change in each column, for a row that needs no special wording."""
    old = entry.old or {}
    new = entry.new or {}
    for column in sorted(new):
        if column in HIDDEN_COLUMNS or column.endswith("_id"):
            continue
        before = _text(old.get(column))
        after = _text(new[column])
        if before or after:
            yield Change(column, column.replace("_", " ").capitalize(), before, after)


def _text(value: Any) -> str:
    if value in (None, [], {}):
        return ""
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    if len(text) > LONGEST_VALUE:
        return f"{text[:LONGEST_VALUE]}… ({len(text):,} characters)"
    return text
