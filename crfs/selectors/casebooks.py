"""Many subjects' casebooks, in the same few queries for any number of them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cached_property
from itertools import groupby

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.models import Record, StoredStatus
from hobit.trial.models import Subject

RECORDS_AT_ONCE = 200


class _Statuses:
    """Fetched together, when the first is asked for."""

    def __init__(self, subjects: list[Subject]) -> None:
        self._subjects = subjects

    @cached_property
    def _by_subject(self) -> dict[int, StoredStatus]:
        rows = StoredStatus.objects.filter(subject__in=self._subjects)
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
    """The caller names the forms and fields that it will read. Any other costs a query for each subject."""
    subjects, catalog = list(subjects), catalog or installed_forms()
    whole, by_subject = catalog.needed_by(forms, fields), defaultdict(list)
    for record in Record.objects.filter(subject__in=subjects, form__in=whole):
        by_subject[record.subject_id].append(record)
    find_status = _Statuses(subjects).find
    casebooks = [
        Casebook(subject, catalog=catalog, now=now, submitted_only=submitted_only, find_status=find_status)
        for subject in subjects
    ]
    for casebook in casebooks:
        casebook.take(whole, by_subject[casebook.subject.pk])
    return casebooks


def each_casebook(
    subjects: Iterable[Subject],
    *,
    forms: Iterable[str] = (),
    fields: Iterable[str] = (),
    catalog: Catalog,
    submitted_only: bool = False,
    now: datetime | None = None,
) -> Iterator[Casebook]:
    """Of enrolled subjects, by time of enrollment and one at a time: a whole trial's do not fit in memory."""
    subjects = sorted(subjects, key=lambda subject: (subject.enrolled_at, subject.pk))
    whole = catalog.needed_by(forms, fields)
    records = Record.objects.filter(form__in=whole, subject__in=subjects)
    stream = records.order_by("subject__enrolled_at", "subject_id").iterator(RECORDS_AT_ONCE)
    groups = ((key, list(own)) for key, own in groupby(stream, lambda record: record.subject_id))
    ahead = next(groups, None)
    find_status = _Statuses(subjects).find
    for subject in subjects:
        own: list[Record] = []
        if ahead and ahead[0] == subject.pk:
            own = ahead[1]
            ahead = next(groups, None)
        casebook = Casebook(
            subject, catalog=catalog, now=now, submitted_only=submitted_only, find_status=find_status
        )
        casebook.take(whole, own)
        yield casebook
