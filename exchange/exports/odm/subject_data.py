"""One subject's clinical data: as they stand, and change by change."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

from crfs.casebooks.casebook import Casebook
from crfs.models import Attestation, Record
from exchange.exports.odm import metadata
from exchange.exports.odm.elements import SUBJECT_OID, Element, node
from exchange.exports.odm.history import Place, Step, steps_of
from exchange.exports.tables import WHO, FormTable
from exchange.reach import Reach
from hobit.audit.models import AuditEntry


def grouped(rows: Iterable[Any], key: Callable[[Any], Any]) -> dict[Any, list[Any]]:
    found = defaultdict(list)
    for row in rows:
        found[key(row)].append(row)
    return found


class SubjectData:
    def __init__(
        self,
        reach: Reach,
        casebook: Casebook,
        tables: Sequence[FormTable],
        history: Mapping[int, list[AuditEntry]],
        signatures: Mapping[int, list[Attestation]],
    ) -> None:
        self._reach, self._casebook, self._signatures = reach, casebook, signatures
        self._tables, self._site = grouped(tables, lambda table: table.form), casebook.subject.site
        self._steps = {
            record: list(steps_of(casebook.catalog.versions[record.version_id], history[record.pk]))
            for visit in casebook.study.visits
            for form in visit.forms
            if form in self._tables and reach.covers(form, self._site)
            for record in casebook.records(visit.name, form, with_removed=True)
        }

    def snapshot(self, facts: dict[str, str], counts: Counter[str]) -> Element:
        """Each entered value has its latest audit record, and a form has the signature that still holds."""
        counts[SUBJECT_OID] += 1
        items = (
            node("ItemData", ItemOID=f"I.{SUBJECT_OID}.{name}", Value=text)
            for name, text in list(facts.items())[len(WHO) :]
            if text
        )
        own = node(
            "FormData",
            node("ItemGroupData", *items, ItemGroupOID=f"IG.{SUBJECT_OID}"),
            FormOID=f"F.{SUBJECT_OID}",
        )
        by_visit = grouped((each for each in self._steps if not each.removed_at), lambda record: record.visit)
        events = (
            node(
                "StudyEventData",
                *(self._form(record, counts) for record in records),
                StudyEventOID=f"SE.{visit}",
            )
            for visit, records in by_visit.items()
        )
        return self._subject(node("StudyEventData", own, StudyEventOID=f"SE.{SUBJECT_OID}"), *events)

    def changes(self) -> Iterator[Element]:
        """In the order of time, and with every signing, even one that a later change made void."""
        timed = [
            (step.entry.at, record, self._change(record, step))
            for record, steps in self._steps.items()
            for step in steps
        ]
        for record in self._steps:
            timed += [
                (each.at, record, self._form_data(record, self._signature(each), TransactionType="Context"))
                for each in self._signatures.get(record.pk, [])
            ]
        for _, record, form in sorted(timed, key=lambda each: each[0]):
            yield self._subject(
                node("StudyEventData", form, StudyEventOID=f"SE.{record.visit}", TransactionType="Upsert"),
                TransactionType="Upsert",
            )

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
        sheet, groups = self._casebook.sheet_of(record), []
        latest: dict[Place, Step] = {place: step for step in self._steps[record] for place in step.changes}
        for table in self._tables[record.form]:
            for row, cells in table.filled_rows(sheet):
                counts[table.name] += 1
                items = (
                    node(
                        "ItemData",
                        self._audit(record, latest.get((table.name, row, column))),
                        ItemOID=f"I.{table.name}.{column}",
                        Value=text,
                    )
                    for column, text in cells.items()
                )
                groups.append(
                    node("ItemGroupData", *items, ItemGroupOID=f"IG.{table.name}", ItemGroupRepeatKey=row)
                )
        holding = [each for each in self._signatures.get(record.pk, []) if each.holds_for(record)]
        draft = None if record.is_submitted else node("Annotation", node("Comment", "Draft"), SeqNum=1)
        return self._form_data(record, *map(self._signature, holding[-1:]), draft, *groups)

    def _change(self, record: Record, step: Step) -> Element:
        """The form's audit record holds for every item under it."""
        if step.removes_the_record:
            return self._form_data(record, self._audit(record, step), TransactionType="Remove")
        groups = [
            node(
                "ItemGroupData",
                *(
                    node(
                        "ItemData",
                        ItemOID=f"I.{table}.{place[2]}",
                        Value=step.changes[place],
                        TransactionType="Remove" if step.changes[place] is None else "Upsert",
                    )
                    for place in places
                ),
                ItemGroupOID=f"IG.{table}",
                ItemGroupRepeatKey=row,
                TransactionType="Upsert",
            )
            for (table, row), places in grouped(step.changes, lambda place: place[:2]).items()
        ]
        return self._form_data(record, self._audit(record, step), *groups, TransactionType="Upsert")

    def _stamp(self, actor: str, at: datetime, *between: Element) -> list[Element]:
        return [
            node("UserRef", UserOID=f"U.{actor}"),
            node("LocationRef", LocationOID=f"L.{self._site.number}"),
            *between,
            node("DateTimeStamp", at.isoformat()),
        ]

    def _audit(self, record: Record, step: Step | None) -> Element | None:
        if step is None:
            return None
        reason = self._reach.note(step.entry.reason, self._casebook.catalog.current(record.form), self._site)
        return node(
            "AuditRecord",
            *self._stamp(step.entry.actor, step.entry.at),
            node("ReasonForChange", reason) if reason else None,
        )

    def _signature(self, signed: Attestation) -> Element:
        meaning = node("SignatureRef", SignatureOID=metadata.hashed_oid("SD", signed.meaning))
        return node("Signature", *self._stamp(signed.by.username, signed.at, meaning))
