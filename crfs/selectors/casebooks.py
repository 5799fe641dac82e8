"""Many subjects' casebooks, in the same few queries for any number of them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cached_property
from itertools import groupby

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.models import Record, StoredStatus
from crfs.status.reconsent import stored_statuses
from hobit.trial.models import Subject

RECORDS_AT_ONCE = 200


class _StatusLoader:
    """Fetches all the subjects' stored statuses in one query, when the first is asked for."""

    def __init__(self, subjects: list[Subject]) -> None:
        self._subjects = subjects

    @cached_property
    def _by_subject(self) -> dict[int, StoredStatus]:
        rows = stored_statuses().filter(subject__in=self._subjects)
        return {row.subject_id: row for row in rows.iterator(RECORDS_AT_ONCE)}

    def find(self, subject: Subject) -> StoredStatus | None:
        return self._by_subject.get(subject.pk)


def casebooks_of(
    subjects: Iterable[Subject],
    *,
    forms: Iterable[str] = (),
    fields: Iterable[str] = (),
    catalog: Catalog | None = None,
    submitted_only: bool = False,
    now: datetime | None = None,
) -> list[Casebook]:
    """Return the subjects' casebooks, with the named forms and fields already fetched.

    Reading any other form costs one query for each subject.
    """
    subjects = list(subjects)
    catalog = catalog or installed_forms()
    needed_forms = catalog.needed_by(forms, fields)
    by_subject = defaultdict(list)
    for record in Record.objects.filter(subject__in=subjects, form__in=needed_forms):
        by_subject[record.subject_id].append(record)
    find_status = _StatusLoader(subjects).find
    casebooks = [
        Casebook(subject, catalog=catalog, now=now, submitted_only=submitted_only, find_status=find_status)
        for subject in subjects
    ]
    for casebook in casebooks:
        casebook.take(needed_forms, by_subject[casebook.subject.pk])
    return casebooks


def iter_casebooks(
    subjects: Iterable[Subject],
    *,
    forms: Iterable[str] = (),
    fields: Iterable[str] = (),
    catalog: Catalog,
    submitted_only: bool = False,
    now: datetime | None = None,
) -> Iterator[Casebook]:
    """Yield enrolled subjects' casebooks one at a time, in order of enrollment.

    Use this for a whole trial, whose records do not fit in memory together.
    """
    subjects = sorted(subjects, key=lambda subject: (subject.enrolled_at, subject.pk))
    needed_forms = catalog.needed_by(forms, fields)
    records = Record.objects.filter(form__in=needed_forms, subject__in=subjects)
    stream = records.order_by("subject__enrolled_at", "subject_id").iterator(RECORDS_AT_ONCE)
    groups = (list(group) for _, group in groupby(stream, lambda record: record.subject_id))
    # The groups come in the subjects' order, but a subject with no records has no group.
    next_group: list[Record] = next(groups, [])
    find_status = _StatusLoader(subjects).find
    for subject in subjects:
        subject_records: list[Record] = []
        if next_group and next_group[0].subject_id == subject.pk:
            subject_records = next_group
            next_group = next(groups, [])
        casebook = Casebook(
            subject, catalog=catalog, now=now, submitted_only=submitted_only, find_status=find_status
        )
        casebook.take(needed_forms, subject_records)
        yield casebook
