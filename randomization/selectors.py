from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db.models import Count, Exists, Max, OuterRef, Q, QuerySet

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.form_values import Cell
from crfs.selectors import casebooks_of
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require, within_scope
from hobit.accounts.roles import Permission
from hobit.trial.models import FIRST_SITE_NUMBER, Site, Subject
from hobit.trial.selectors import patients_for
from hobit.trial.study import current_study
from randomization.eligibility import screening_sheet
from randomization.models import ArmCode, Assignment, EnrolmentState, Envelope, Reconciliation, ScreenFailure
from randomization.state import Enrollment

CONTROL = "Control"
SAME_PATIENT_DAYS = timedelta(days=2)
SAME_TIME = timedelta(hours=1)


@dataclass(frozen=True)
class SiteCount:
    site: Site
    state: EnrolmentState
    screened: int
    failed: int
    enrolled: int
    latest: datetime | None


def undecided(patients: QuerySet[Subject]) -> QuerySet[Subject]:
    """Screened, but neither randomized nor on the screen failure log."""
    logged = ScreenFailure.objects.filter(subject=OuterRef("pk"), withdrawn_at=None)
    return patients.filter(~Exists(logged), enrolled_at=None).order_by("screened_at")


def failures_for(user: User) -> QuerySet[ScreenFailure]:
    scope = within_scope(user, Permission.VIEW_SCREENING, "subject__site")
    failures = ScreenFailure.objects.filter(scope, withdrawn_at=None).select_related("subject__site")
    return failures.order_by("-subject__screened_at")


def assignments_for(user: User) -> QuerySet[Assignment]:
    """For one subject at a time. Only those who may view the allocation see arms side by side."""
    return Assignment.objects.filter(within_scope(user, Permission.VIEW_ARM, "subject__site"))


def unconfirmed_reconciliations() -> QuerySet[Reconciliation]:
    """Those made by the rule, for a pair that the statistician has not ruled on since."""
    confirms = Q(standing=OuterRef("standing"), superseded=OuterRef("superseded"))
    reverses = Q(standing=OuterRef("superseded"), superseded=OuterRef("standing"))
    rulings = Reconciliation.objects.filter(confirms | reverses, is_provisional=False)
    return Reconciliation.objects.filter(~Exists(rulings), is_provisional=True).order_by("pk")


def envelopes_for(user: User, permission: Permission) -> QuerySet[Envelope]:
    return Envelope.objects.filter(within_scope(user, permission)).select_related(
        "site", "assignment__subject", "assignment__superseded_for"
    )


def site_counts(sites: QuerySet[Site]) -> list[SiteCount]:
    """A subject who has moved counts for the site that randomized them."""
    enrolment = Enrollment.now()
    logged = Q(failures__isnull=False, failures__withdrawn_at=None)
    rows = Subject.objects.values(number=FIRST_SITE_NUMBER).annotate(
        screened=Count("pk", distinct=True),
        failed=Count("pk", filter=logged, distinct=True),
        enrolled=Count("pk", filter=Q(enrolled_at__isnull=False), distinct=True),
        latest=Max("enrolled_at"),
    )
    counts = {row["number"]: (row["screened"], row["failed"], row["enrolled"], row["latest"]) for row in rows}
    return [
        SiteCount(site, enrolment.state(site), *counts.get(site.number, (0, 0, 0, None)))
        for site in sites.order_by("number")
    ]


def arm_codes(by: Actor) -> dict[int, str]:
    """The board's name for each arm, in the order in which to show them: by letter, not by dose."""
    require(by, Permission.VIEW_CLOSED_REPORTS)
    letters = dict(ArmCode.objects.order_by("letter").values_list("arm", "letter"))
    return letters if 1 in letters else {1: CONTROL, **letters}


def screening_casebooks(patients: Iterable[Subject]) -> list[Casebook]:
    return casebooks_of(patients, forms=[current_study().screening.form])


def log_details(casebook: Casebook) -> list[str]:
    sheet = screening_sheet(casebook)
    fields = [sheet.form.by_name.get(name) for name in casebook.study.screening.log_fields]
    return [sheet.text(Cell(field)) if field else "" for field in fields]


def possible_doubles(user: User, casebook: Casebook) -> list[Subject]:
    """Others at the site who may be the same person, screened by a colleague."""
    subject, names = casebook.subject, casebook.study.screening.same_patient_fields
    others = patients_for(user, Permission.VIEW_SCREENING).filter(
        site=subject.site, screened_at__gte=min(subject.screened_at, casebook.now) - SAME_PATIENT_DAYS
    )
    own = screening_sheet(casebook)
    return [
        other.subject
        for other in screening_casebooks(others.exclude(pk=subject.pk))
        if names and all(_alike(own.value(name), screening_sheet(other).value(name)) for name in names)
    ]


def _alike(one: object, other: object) -> bool:
    if isinstance(one, datetime) and isinstance(other, datetime):
        return abs(one - other) <= SAME_TIME
    return one is not None and one == other
