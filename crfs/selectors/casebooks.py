"""Many subjects' casebooks and schedules, in the same few queries for any number of them."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import groupby

from django.contrib.postgres.aggregates import StringAgg
from django.db.models import Q, QuerySet, TextField, Value
from django.db.models.functions import Concat

from crfs.casebook import Casebook
from crfs.catalogue import Catalogue, installed_forms
from crfs.expressions import parse
from crfs.models import Record
from crfs.permissions import TO_VIEW, may_view
from crfs.schedule import Slot, Status, slots_of
from hobit.accounts.models import User
from hobit.accounts.permissions import can_somewhere
from hobit.trial.models import Site, Subject

RECORDS_AT_ONCE = 200
# Submitted with no failed check, so that nothing else need be read to know its status.
SETTLED = Q(submitted_at__isnull=False, removed_at=None, findings={})


def casebooks_of(
    subjects: Iterable[Subject],
    *,
    forms: Iterable[str] = (),
    fields: Iterable[str] = (),
    catalogue: Catalogue | None = None,
    submitted_only: bool = False,
    now: datetime | None = None,
) -> list[Casebook]:
    """The caller names the forms and fields that it will read. Any other costs a query for each subject."""
    subjects, catalogue = list(subjects), catalogue or installed_forms()
    whole, by_subject = catalogue.needed_by(forms, fields), defaultdict(list)
    for record in Record.objects.filter(subject__in=subjects, form__in=whole):
        by_subject[record.subject_id].append(record)
    casebooks = [
        Casebook(each, catalogue=catalogue, now=now, submitted_only=submitted_only) for each in subjects
    ]
    for casebook in casebooks:
        casebook.take(whole, by_subject[casebook.subject.pk])
    return casebooks


def each_casebook(
    subjects: Iterable[Subject],
    *,
    forms: Iterable[str] = (),
    fields: Iterable[str] = (),
    statuses_of: Iterable[str] = (),
    outlines: QuerySet[Record] | None = None,
    catalogue: Catalogue,
    submitted_only: bool = False,
    now: datetime | None = None,
) -> Iterator[Casebook]:
    """Of enrolled subjects, in order of enrolment and one at a time: a whole trial's do not fit in memory.

    The records of `statuses_of` come without their values, and only from among `outlines`, if given.
    """
    subjects = sorted(subjects, key=lambda each: (each.enrolled_at, each.pk))
    positions = {subject.pk: position for position, subject in enumerate(subjects)}
    whole = catalogue.needed_by(forms, fields)
    outlined = set(statuses_of) - whole
    streams = [
        records.filter(subject__in=positions)
        .order_by("subject__enrolled_at", "subject_id")
        .iterator(RECORDS_AT_ONCE)
        for records in (
            Record.objects.filter(form__in=whole),
            (Record.objects if outlines is None else outlines).filter(form__in=outlined).defer("values"),
        )
    ]
    merged = heapq.merge(*streams, key=lambda record: positions[record.subject_id])
    groups = ((key, list(own)) for key, own in groupby(merged, lambda record: record.subject_id))
    ahead = next(groups, None)
    for subject in subjects:
        own: list[Record] = []
        if ahead and ahead[0] == subject.pk:
            own, ahead = ahead[1], next(groups, None)
        casebook = Casebook(subject, catalogue=catalogue, now=now, submitted_only=submitted_only)
        casebook.take(whole | outlined, own)
        yield casebook


def slots_for(user: User, casebook: Casebook) -> list[Slot]:
    return list(slots_of(casebook, _visible(user, casebook.catalogue, casebook.subject.site)))


def schedules_for(user: User, subjects: Iterable[Subject]) -> Iterator[tuple[Casebook, list[Slot]]]:
    return ((each, list(slots_of(each, visible))) for each, visible in _outlined(user, subjects))


def unfinished_for(user: User, subjects: Iterable[Subject]) -> Iterator[Slot]:
    """All slots but the submitted ones. Most records are settled, and those are not fetched."""
    subjects = list(subjects)
    settled: dict[int, str] | None = None
    for casebook, visible in _outlined(user, subjects, Record.objects.exclude(SETTLED)):
        # Read second, so that a draft that is submitted meanwhile does not show as missing.
        settled = _settled_places(subjects) if settled is None else settled
        places = (each.partition("/") for each in settled.get(casebook.subject.pk, "").split())
        done = {(visit, form) for visit, _, form in places if not casebook.has_records(visit, form)}
        yield from (slot for slot in slots_of(casebook, visible, done) if slot.status is not Status.SUBMITTED)


def _settled_places(subjects: list[Subject]) -> dict[int, str]:
    place = Concat("visit", Value("/"), "form", output_field=TextField())
    records = Record.objects.filter(SETTLED, subject__in=subjects)
    return dict(records.values("subject").annotate(all=StringAgg(place, " ")).values_list("subject", "all"))


def _outlined(
    user: User, subjects: Iterable[Subject], outlines: QuerySet[Record] | None = None
) -> Iterator[tuple[Casebook, set[str]]]:
    """Each casebook with enough in it to tell what is due, and the forms of it that the user may see."""
    catalogue = installed_forms()
    forms = [catalogue.current(name) for name in catalogue.current_keys]
    forms = [form for form in forms if can_somewhere(user, TO_VIEW[form.owner])]
    deciding = [each.field for form in forms if form.due_if for each in parse(form.due_if).references]
    visible: dict[Site, set[str]] = {}
    for casebook in each_casebook(
        subjects,
        fields=[*catalogue.ending_fields, *deciding],
        statuses_of=[form.name for form in forms],
        outlines=outlines,
        catalogue=catalogue,
    ):
        if (site := casebook.subject.site) not in visible:
            visible[site] = _visible(user, catalogue, site)
        yield casebook, visible[site]


def _visible(user: User, catalogue: Catalogue, site: Site) -> set[str]:
    """A form that the user may not see is left out whole: that it exists can reveal the arm."""
    return {name for name in catalogue.current_keys if may_view(user, catalogue.current(name), site)}
