"""One subject's clinical data: as they stand, and change by change."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any

from crfs.casebooks.casebook import Casebook
from crfs.models import Attestation, Record
from exchange.export_scope import Reach
from exchange.exports.odm import metadata
from exchange.exports.odm.elements import SUBJECT_OID, Element, node
from exchange.exports.odm.history import CellKey, RecordChange, changes_of
from exchange.exports.tables import SUBJECT_COLUMNS, FormTable
from hobit.audit.models import AuditEntry


def grouped(rows: Iterable[Any], key: Callable[[Any], Any]) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return groups


class SubjectData:
    """Builds one subject's elements for both files. `history` and `signatures` are by record ID."""

    def __init__(
        self,
        scope: Reach,
        casebook: Casebook,
        tables: Sequence[FormTable],
        history: Mapping[int, list[AuditEntry]],
        signatures: Mapping[int, list[Attestation]],
    ) -> None:
        self._scope = scope
        self._casebook = casebook
        self._signatures = signatures
        self._site = casebook.subject.site
        self._tables = grouped(tables, lambda table: table.form)
        self._changes: dict[Record, list[RecordChange]] = {}
        for record in self._exported_records():
            version = casebook.catalog.versions[record.version_id]
            self._changes[record] = list(changes_of(version, history[record.pk]))

    def _exported_records(self) -> Iterator[Record]:
        for visit in self._casebook.study.visits:
            for form in visit.forms:
                if form in self._tables and self._scope.covers(form, self._site):
                    yield from self._casebook.records(visit.name, form, with_removed=True)

    def snapshot(self, subject_row: dict[str, str], counts: Counter[str]) -> Element:
        """Returns the subject's data as they stand, and adds their rows to `counts`."""
        counts[SUBJECT_OID] += 1
        events = [_subject_event(subject_row)]
        kept_records = [record for record in self._changes if not record.removed_at]
        for visit, records in grouped(kept_records, lambda record: record.visit).items():
            forms = [self._form(record, counts) for record in records]
            events.append(node("StudyEventData", *forms, StudyEventOID=f"SE.{visit}"))
        return self._subject(*events)

    def changes(self) -> Iterator[Element]:
        """Yields every change and every signing in the order of time, even a signature that is now void."""
        timeline = []
        for record, changes in self._changes.items():
            for change in changes:
                timeline.append((change.entry.at, record, self._change(record, change)))
        for record in self._changes:
            for signature in self._signatures.get(record.pk, []):
                form = self._form_data(record, self._signature(signature), TransactionType="Context")
                timeline.append((signature.at, record, form))
        # The sort is stable, so a change comes before a signing of the same instant.
        timeline.sort(key=itemgetter(0))
        for _, record, form in timeline:
            event = node("StudyEventData", form, StudyEventOID=f"SE.{record.visit}", TransactionType="Upsert")
            yield self._subject(event, TransactionType="Upsert")

    def _subject(self, *events: Element, **attributes: str) -> Element:
        site = node("SiteRef", LocationOID=f"L.{self._site.number}")
        return node("SubjectData", site, *events, SubjectKey=self._casebook.subject.study_id, **attributes)

    def _form_data(self, record: Record, *children: Element, **attributes: str) -> Element:
        repeats = self._casebook.catalog.current(record.form).repeats
        return node(
            "FormData",
            *children,
            FormOID=f"F.{record.form}",
            FormRepeatKey=record.instance if repeats else None,
            **attributes,
        )

    def _form(self, record: Record, counts: Counter[str]) -> Element:
        """Returns a record with the signature that still holds, and each value with its latest change."""
        form = self._form_data(record)
        signatures = self._signatures.get(record.pk, [])
        holding = [signature for signature in signatures if signature.holds_for(record)]
        if holding:
            form.append(self._signature(holding[-1]))
        if not record.is_submitted:
            form.append(node("Annotation", node("Comment", "Draft"), SeqNum=1))

        latest_changes: dict[CellKey, RecordChange] = {}
        for change in self._changes[record]:
            latest_changes.update(dict.fromkeys(change.cells, change))
        sheet = self._casebook.sheet_of(record)
        for table in self._tables[record.form]:
            for row, cells in table.filled_rows(sheet):
                counts[table.name] += 1
                group = node("ItemGroupData", ItemGroupOID=f"IG.{table.name}", ItemGroupRepeatKey=row)
                for column, text in cells.items():
                    audit = self._audit(record, latest_changes.get((table.name, row, column)))
                    group.append(node("ItemData", audit, ItemOID=f"I.{table.name}.{column}", Value=text))
                form.append(group)
        return form

    def _change(self, record: Record, change: RecordChange) -> Element:
        """Returns one change as a transaction. The form's audit record holds for every item under it."""
        audit = self._audit(record, change)
        if change.removes_the_record:
            return self._form_data(record, audit, TransactionType="Remove")
        groups = {}
        for (table, row, column), text in change.cells.items():
            if (table, row) not in groups:
                groups[table, row] = node(
                    "ItemGroupData",
                    ItemGroupOID=f"IG.{table}",
                    ItemGroupRepeatKey=row,
                    TransactionType="Upsert",
                )
            transaction = "Remove" if text is None else "Upsert"
            item = node("ItemData", ItemOID=f"I.{table}.{column}", Value=text, TransactionType=transaction)
            groups[table, row].append(item)
        return self._form_data(record, audit, *groups.values(), TransactionType="Upsert")

    def _who_and_where(self, actor: str) -> list[Element]:
        return [
            node("UserRef", UserOID=f"U.{actor}"),
            node("LocationRef", LocationOID=f"L.{self._site.number}"),
        ]

    def _audit(self, record: Record, change: RecordChange | None) -> Element | None:
        if change is None:
            return None
        entry = change.entry
        when = node("DateTimeStamp", entry.at.isoformat())
        audit = node("AuditRecord", *self._who_and_where(entry.actor), when)
        form = self._casebook.catalog.current(record.form)
        if reason := self._scope.note(entry.reason, form, self._site):
            audit.append(node("ReasonForChange", reason))
        return audit

    def _signature(self, signed: Attestation) -> Element:
        meaning = node("SignatureRef", SignatureOID=metadata.hashed_oid("SD", signed.meaning))
        when = node("DateTimeStamp", signed.at.isoformat())
        return node("Signature", *self._who_and_where(signed.by.username), meaning, when)


def _subject_event(subject_row: dict[str, str]) -> Element:
    """Returns the event that holds what is known of a subject outside any form."""
    # The study ID and the site are in ODM's own structure.
    structural = {column.name for column in SUBJECT_COLUMNS}
    group = node("ItemGroupData", ItemGroupOID=f"IG.{SUBJECT_OID}")
    for name, text in subject_row.items():
        if text and name not in structural:
            group.append(node("ItemData", ItemOID=f"I.{SUBJECT_OID}.{name}", Value=text))
    form = node("FormData", group, FormOID=f"F.{SUBJECT_OID}")
    return node("StudyEventData", form, StudyEventOID=f"SE.{SUBJECT_OID}")
