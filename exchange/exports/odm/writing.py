"""Writes `data.xml` and `audit-trail.xml` side by side, a few subjects at a time."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from lxml import etree

from crfs.models import Attestation, Record
from exchange.export_scope import Reach
from exchange.exports.batches import casebooks_in, in_batches
from exchange.exports.odm import metadata
from exchange.exports.odm.elements import NAMESPACE, SUBJECT_OID, VERSION_OID, Element
from exchange.exports.odm.subject_data import SubjectData, grouped
from exchange.exports.tables import SubjectsTable, form_tables
from hobit import __version__
from hobit.audit.models import AuditEntry

DATA_FILE = "data.xml"
TRAIL_FILE = "audit-trail.xml"


def write_odm(scope: Reach, folder: Path, at: datetime, progress: Callable[[str], None]) -> dict[str, int]:
    """Writes both files, and returns the number of rows in each table."""
    tables = form_tables(scope)
    form_names = [form.name for form in scope.forms]
    records = Record.objects.filter(subject__in=scope.patients(), form__in=form_names)
    entries = AuditEntry.objects.filter(table_name=Record._meta.db_table, row_id__in=records.values("pk"))
    signed = Attestation.objects.filter(kind=Attestation.Kind.SIGNED, record__in=records).select_related("by")

    # ODM lists every user and every meaning of a signature before the data that refer to them.
    signings = set(signed.values_list("by__username", "meaning").order_by().distinct())
    actors = set(entries.values_list("actor", flat=True).distinct())
    actors.update(signer for signer, _ in signings)
    meanings = {meaning for _, meaning in signings}
    heads = [metadata.study(scope, tables), metadata.admin_data(scope, actors, meanings, at)]

    counts = Counter[str]()
    with (
        _document(folder / DATA_FILE, "Snapshot", scope, heads, at) as data,
        _document(folder / TRAIL_FILE, "Transactional", scope, heads, at) as audit_trail,
    ):
        for subjects in in_batches(scope):
            casebooks = casebooks_in(scope, subjects)
            signatures = grouped(signed.filter(subject__in=subjects), lambda signature: signature.record_id)
            subject_ids = [subject.pk for subject in subjects]
            batch_entries = entries.filter(subject_id__in=subject_ids).defer("old").order_by("pk")
            history = grouped(batch_entries, lambda entry: entry.row_id)
            subject_rows = SubjectsTable(scope).rows(subjects, casebooks)
            for casebook, subject_row in zip(casebooks, subject_rows, strict=True):
                subject_data = SubjectData(scope, casebook, tables, history, signatures)
                data.write(subject_data.snapshot(subject_row, counts), pretty_print=True)
                for change in subject_data.changes():
                    audit_trail.write(change, pretty_print=True)
            progress(f"Wrote {counts[SUBJECT_OID]} patients")
    table_names = [SUBJECT_OID] + [table.name for table in tables]
    return {name: counts[name] for name in table_names}


@contextmanager
def _document(path: Path, kind: str, scope: Reach, heads: Sequence[Element], at: datetime) -> Iterator[Any]:
    """Opens an ODM file, writes `heads`, and yields the writer inside the ClinicalData element."""
    stamp = at.isoformat(timespec="seconds")
    study = metadata.study_oid(scope)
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
