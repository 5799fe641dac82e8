"""Writes `data.xml` and `audit-trail.xml` side by side, a few subjects at a time."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from lxml import etree

from crfs.models import Attestation, Record
from exchange.exports.batches import casebooks_in, in_batches
from exchange.exports.odm import metadata
from exchange.exports.odm.elements import NAMESPACE, SUBJECT_OID, VERSION_OID, Element
from exchange.exports.odm.subject_data import SubjectData, grouped
from exchange.exports.tables import SubjectsTable, form_tables
from exchange.reach import Reach
from hobit import __version__
from hobit.audit.models import AuditEntry

DATA_FILE, TRAIL_FILE = "data.xml", "audit-trail.xml"


def write_odm(reach: Reach, folder: Path, at: datetime, progress: Callable[[str], None]) -> dict[str, int]:
    """Returns the rows of each table."""
    tables, counts = form_tables(reach), Counter[str]()
    records = Record.objects.filter(
        subject__in=reach.patients(), form__in=[form.name for form in reach.forms]
    )
    entries = AuditEntry.objects.filter(table_name=Record._meta.db_table, row_id__in=records.values("pk"))
    signed = Attestation.objects.filter(kind=Attestation.Kind.SIGNED, record__in=records).select_related("by")
    signings = set(signed.values_list("by__username", "meaning").order_by().distinct())
    actors = {*entries.values_list("actor", flat=True).distinct(), *(actor for actor, _ in signings)}
    heads = [
        metadata.study(reach, tables),
        metadata.admin_data(reach, actors, {meaning for _, meaning in signings}, at),
    ]
    with (
        _document(folder / DATA_FILE, "Snapshot", reach, heads, at) as data,
        _document(folder / TRAIL_FILE, "Transactional", reach, heads, at) as trail,
    ):
        for subjects in in_batches(reach):
            casebooks = casebooks_in(reach, subjects)
            signatures = grouped(signed.filter(subject__in=subjects), lambda each: each.record_id)
            of_these = (
                entries.filter(subject_id__in=[each.pk for each in subjects]).defer("old").order_by("pk")
            )
            history = grouped(of_these, lambda each: each.row_id)
            for casebook, facts in zip(
                casebooks, SubjectsTable(reach).rows(subjects, casebooks), strict=True
            ):
                subject = SubjectData(reach, casebook, tables, history, signatures)
                data.write(subject.snapshot(facts, counts), pretty_print=True)
                for change in subject.changes():
                    trail.write(change, pretty_print=True)
            progress(f"Wrote {counts[SUBJECT_OID]} patients")
    return {name: counts[name] for name in (SUBJECT_OID, *(table.name for table in tables))}


@contextmanager
def _document(path: Path, kind: str, reach: Reach, heads: Sequence[Element], at: datetime) -> Iterator[Any]:
    stamp, study = at.isoformat(timespec="seconds"), metadata.study_oid(reach)
    attributes = {
        "ODMVersion": "1.3.2",
        "FileType": kind,
        "FileOID": f"{study}.{kind}.{at:%Y%m%dT%H%M%S}",
        "CreationDateTime": stamp,
        "AsOfDateTime": stamp,
        "SourceSystem": "hobit",
        "SourceSystemVersion": __version__,
    }
    with path.open("xb") as file, etree.xmlfile(file, encoding="UTF-8") as output:
        output.write_declaration()
        with output.element(f"{{{NAMESPACE}}}ODM", attributes, nsmap={None: NAMESPACE}):
            output.write(*heads, pretty_print=True)
            with output.element(
                f"{{{NAMESPACE}}}ClinicalData", StudyOID=study, MetaDataVersionOID=VERSION_OID
            ):
                yield output
