"""What the plan still asks a monitor to verify, and how much of the data has been."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from django.db import connection
from django.db.models import F, Q, QuerySet, Window
from django.db.models.functions import RowNumber
from django.urls import reverse

from crfs.casebooks.catalog import installed_forms
from crfs.definitions.schema import Form
from crfs.models import Attestation, Record
from crfs.selectors import each_casebook
from crfs.selectors.casebooks import RECORDS_AT_ONCE
from hobit.trial.models import FIRST_SITE_NUMBER, Site, Subject
from hobit.trial.study import current_study
from monitoring.rules.definition import current_monitoring
from monitoring.rules.verification import planned_forms, required_of

# The SQL twin of `data_keys`, so that progress needs no record to be fetched.
PROGRESS = """
SELECT subject.site_id, sum(points.count), sum(verified.count)
FROM crfs_record record
JOIN trial_subject subject ON subject.id = record.subject_id,
LATERAL (
    SELECT count(*) FROM jsonb_each(record.values) cell
    WHERE jsonb_typeof(cell.value) <> 'boolean'
    AND (strpos(cell.key, '.') = 0
        OR record.values -> left(cell.key, -strpos(reverse(cell.key), '.')) IS DISTINCT FROM 'false')
) points,
LATERAL (
    SELECT coalesce(sum(jsonb_array_length(keys)), 0) AS count FROM crfs_attestation
    WHERE record_id = record.id AND revision = record.revision AND kind = 'verified'
) verified
WHERE record.submitted_at IS NOT NULL AND record.removed_at IS NULL AND subject.enrolled_at IS NOT NULL
AND subject.site_id = ANY(%s)
GROUP BY subject.site_id
"""


@dataclass(frozen=True)
class Progress:
    points: int = 0
    verified: int = 0

    def __add__(self, other: "Progress") -> "Progress":
        return Progress(self.points + other.points, self.verified + other.verified)

    @property
    def share(self) -> float:
        return self.verified / self.points if self.points else 0

    @property
    def target(self) -> float:
        return current_monitoring().verification.target

    @property
    def short_by(self) -> int:
        return max(0, math.ceil(round(self.target * self.points, 6)) - self.verified)


@dataclass(frozen=True)
class Task:
    form: Form
    record: Record
    keys: frozenset[str]
    why: str

    @property
    def address(self) -> str:
        record = self.record
        return reverse("record", args=[record.subject.study_id, record.visit, record.form, record.instance])

    @property
    def visit_label(self) -> str:
        visit = current_study().visit(self.record.visit)
        return visit.label if visit else ""


def progress_by_site(sites: Iterable[Site]) -> dict[Site, Progress]:
    sites = list(sites)
    with connection.cursor() as cursor:
        cursor.execute(PROGRESS, [[site.pk for site in sites]])
        found = {key: Progress(int(points), int(verified)) for key, points, verified in cursor.fetchall()}
    return {site: found.get(site.pk, Progress()) for site in sites}


def first_subjects() -> QuerySet[Subject]:
    """The first that each site randomized. A move changes nobody's place."""
    enrolled = Subject.objects.exclude(enrolled_at=None)
    places = Window(RowNumber(), partition_by=FIRST_SITE_NUMBER, order_by=["enrolled_at", "pk"])
    return Subject.objects.filter(pk__in=enrolled.alias(place=places).filter(place=1).values("pk"))


def is_first_subject(subject: Subject) -> bool:
    """Whether it is one of `first_subjects`."""
    if subject.enrolled_at is None:
        return False
    of_site = Subject.objects.alias(first_site=FIRST_SITE_NUMBER).filter(first_site=subject.first_site_number)
    wins_a_tie = Q(enrolled_at=subject.enrolled_at, pk__lt=subject.pk)
    is_earlier = Q(enrolled_at__lt=subject.enrolled_at) | wins_a_tie
    return not of_site.filter(is_earlier).exists()


def pending_verification(subjects: QuerySet[Subject]) -> list[Task]:
    return list(each_pending(subjects))


def each_pending(subjects: QuerySet[Subject], *, beyond_plan: bool = False) -> Iterator[Task]:
    """What the plan requires, in order of enrollment; or with `beyond_plan`, every value not yet verified."""
    catalog, subjects = (
        installed_forms(),
        subjects.select_related(None).prefetch_related("site").order_by("enrolled_at", "pk"),
    )
    firsts = set(first_subjects().values_list("pk", flat=True))
    for in_full in (True, False):
        forms = set(catalog.current_keys) if in_full else planned_forms()
        some = [each for each in subjects if (beyond_plan or each.pk in firsts) == in_full]
        casebooks = each_casebook(some, forms=forms, catalog=catalog, submitted_only=True)
        for casebook, verified in zip(casebooks, _verified_keys(some, forms), strict=True):
            places = [
                (visit.name, form) for visit in catalog.study.visits for form in visit.forms if form in forms
            ]
            for sheet in (each for place in places for each in casebook.sheets(*place)):
                required = required_of(sheet, is_first_subject=in_full)
                if not (required and sheet.record):
                    continue
                if keys := required.keys - verified[sheet.record.pk]:
                    yield Task(
                        sheet.form, sheet.record, keys, "Toward the target" if beyond_plan else required.why
                    )


def _verified_keys(subjects: list[Subject], forms: Iterable[str]) -> Iterator[dict[int, set[str]]]:
    """By record, for one subject after another. They are in order of enrollment."""
    holding = Attestation.objects.filter(
        kind=Attestation.Kind.VERIFIED,
        revision=F("record__revision"),
        subject__in=subjects,
        record__form__in=forms,
    )
    rows = holding.order_by("subject__enrolled_at", "subject_id").values_list(
        "subject_id", "record_id", "keys"
    )
    remaining = rows.iterator(RECORDS_AT_ONCE)
    row = next(remaining, None)
    for subject in subjects:
        found = defaultdict(set)
        while row and row[0] == subject.pk:
            found[row[1]].update(row[2])
            row = next(remaining, None)
        yield found
