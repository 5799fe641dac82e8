"""What the plan still asks a monitor to verify, and how much of the data has been."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from django.db import connection
from django.db.models import F, Q, QuerySet, Window
from django.db.models.functions import RowNumber
from django.urls import reverse

from crfs.casebooks.casebook import Sheet
from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.definitions.schema import Form
from crfs.models import Attestation, Record
from crfs.selectors import iter_casebooks
from crfs.selectors.casebooks import RECORDS_AT_ONCE
from hobit.trial.models import FIRST_SITE_NUMBER, Site, Subject
from hobit.trial.study import current_study
from monitoring.rules.definition import current_monitoring
from monitoring.rules.verification import planned_forms, required_of

# The SQL twin of `data_keys`, so that progress needs no record to be fetched.
PROGRESS_SQL = """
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
    """How many data points there are, and how many are verified against source."""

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
        """How many more values must be verified to reach the target."""
        # Rounded first, so that a floating-point error cannot add one.
        needed = math.ceil(round(self.target * self.points, 6))
        return max(0, needed - self.verified)


@dataclass(frozen=True)
class VerificationTask:
    """The values that are still to be verified on one record."""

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
        cursor.execute(PROGRESS_SQL, [[site.pk for site in sites]])
        by_site_pk = {
            site_pk: Progress(int(points), int(verified)) for site_pk, points, verified in cursor.fetchall()
        }
    return {site: by_site_pk.get(site.pk, Progress()) for site in sites}


def first_subjects() -> QuerySet[Subject]:
    """Return the first subject that each site randomized, even if they have since moved."""
    enrolled = Subject.objects.exclude(enrolled_at=None)
    rank_at_site = Window(RowNumber(), partition_by=FIRST_SITE_NUMBER, order_by=["enrolled_at", "pk"])
    firsts = enrolled.alias(rank=rank_at_site).filter(rank=1)
    return Subject.objects.filter(pk__in=firsts.values("pk"))


def is_first_subject(subject: Subject) -> bool:
    """Whether it is one of `first_subjects`."""
    if subject.enrolled_at is None:
        return False
    of_site = Subject.objects.alias(first_site=FIRST_SITE_NUMBER).filter(first_site=subject.first_site_number)
    wins_a_tie = Q(enrolled_at=subject.enrolled_at, pk__lt=subject.pk)
    is_earlier = Q(enrolled_at__lt=subject.enrolled_at) | wins_a_tie
    return not of_site.filter(is_earlier).exists()


def pending_verification(subjects: QuerySet[Subject]) -> list[VerificationTask]:
    return list(iter_pending_verification(subjects))


def iter_pending_verification(
    subjects: QuerySet[Subject], *, beyond_plan: bool = False
) -> Iterator[VerificationTask]:
    """Yield what the plan still requires: sites' first subjects, then the rest, in order of enrollment.

    With `beyond_plan`, yield every value that is not yet verified.
    """
    catalog = installed_forms()
    subjects = subjects.select_related(None).prefetch_related("site").order_by("enrolled_at", "pk")
    first_pks = set(first_subjects().values_list("pk", flat=True))
    verified_in_full = []
    verified_by_plan = []
    for subject in subjects:
        if beyond_plan or subject.pk in first_pks:
            verified_in_full.append(subject)
        else:
            verified_by_plan.append(subject)

    for group, in_full in ((verified_in_full, True), (verified_by_plan, False)):
        forms = set(catalog.current_keys) if in_full else planned_forms()
        for sheet, record, verified in _sheets_with_verified_keys(group, forms, catalog):
            required = required_of(sheet, is_first_subject=in_full)
            if required and (keys := required.keys - verified):
                why = "Toward the target" if beyond_plan else required.why
                yield VerificationTask(sheet.form, record, keys, why)


def _sheets_with_verified_keys(
    subjects: list[Subject], forms: set[str], catalog: Catalog
) -> Iterator[tuple[Sheet, Record, set[str]]]:
    """Yield each submitted record of these forms, by subject and then in the order of the visits."""
    schedule = []
    for visit in catalog.study.visits:
        schedule += [(visit.name, form) for form in visit.forms if form in forms]
    casebooks = iter_casebooks(subjects, forms=forms, catalog=catalog, submitted_only=True)
    for casebook, verified in zip(casebooks, _verified_keys(subjects, forms), strict=True):
        for visit_name, form in schedule:
            for sheet in casebook.sheets(visit_name, form):
                if sheet.record:
                    yield sheet, sheet.record, verified[sheet.record.pk]


def _verified_keys(subjects: list[Subject], forms: Iterable[str]) -> Iterator[dict[int, set[str]]]:
    """Yield, for one subject after another, the verified keys by record.

    The subjects must be in order of enrollment, because the rows are streamed in that order.
    """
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
        by_record = defaultdict(set)
        while row is not None:
            subject_pk, record_pk, keys = row
            if subject_pk != subject.pk:
                break
            by_record[record_pk].update(keys)
            row = next(remaining, None)
        yield by_record
