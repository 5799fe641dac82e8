"""Reads screening, enrollment and assignments for the pages, limited to what a user may see."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db.models import Count, Exists, Max, OuterRef, Q, QuerySet

from crfs.casebooks.casebook import Casebook, Sheet
from crfs.casebooks.form_values import Cell
from crfs.selectors import casebooks_of
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require, within_scope
from hobit.accounts.roles import Permission
from hobit.trial.models import FIRST_SITE_NUMBER, Site, Subject
from hobit.trial.selectors import patients_for
from hobit.trial.study import current_study
from randomization.eligibility import screening_sheet
from randomization.models import ArmCode, Assignment, EnrollmentState, Envelope, Reconciliation, ScreenFailure
from randomization.state import Enrollment

CONTROL = "Control"
# How far back to look for another screening of the same patient.
DUPLICATE_LOOKBACK = timedelta(days=2)
# Two colleagues can enter slightly different times for one admission.
SAME_TIME_TOLERANCE = timedelta(hours=1)


@dataclass(frozen=True)
class SiteCount:
    """One site's row on the enrollment page. `latest` is when it last enrolled a subject."""

    site: Site
    state: EnrollmentState
    screened: int
    failed: int
    enrolled: int
    latest: datetime | None


def undecided_patients(patients: QuerySet[Subject]) -> QuerySet[Subject]:
    """Return the patients who are neither randomized nor on the screen failure log, oldest first."""
    logged = ScreenFailure.objects.filter(subject=OuterRef("pk"), withdrawn_at=None)
    return patients.filter(~Exists(logged), enrolled_at=None).order_by("screened_at")


def failures_for(user: User) -> QuerySet[ScreenFailure]:
    scope = within_scope(user, Permission.VIEW_SCREENING, "subject__site")
    failures = ScreenFailure.objects.filter(scope, withdrawn_at=None).select_related("subject__site")
    return failures.order_by("-subject__screened_at")


def assignments_for(user: User) -> QuerySet[Assignment]:
    """Return the assignments whose arm this user may know.

    Show them one subject at a time: only those who may view the allocation see arms side by side.
    """
    return Assignment.objects.filter(within_scope(user, Permission.VIEW_ARM, "subject__site"))


def unconfirmed_reconciliations() -> QuerySet[Reconciliation]:
    """Return the provisional reconciliations that the statistician has neither confirmed nor reversed."""
    confirms = Q(standing=OuterRef("standing"), superseded=OuterRef("superseded"))
    reverses = Q(standing=OuterRef("superseded"), superseded=OuterRef("standing"))
    decisions = Reconciliation.objects.filter(confirms | reverses, is_provisional=False)
    return Reconciliation.objects.filter(~Exists(decisions), is_provisional=True).order_by("pk")


def envelopes_for(user: User, permission: Permission) -> QuerySet[Envelope]:
    return Envelope.objects.filter(within_scope(user, permission)).select_related(
        "site", "assignment__subject", "assignment__superseded_for"
    )


def subjects_randomized_at(sites: QuerySet[Site]) -> QuerySet[Subject]:
    """Return the subjects whom these sites enrolled, wherever they have moved since. Use it only to count."""
    subjects = Subject.objects.exclude(enrolled_at=None).alias(first_site=FIRST_SITE_NUMBER)
    return subjects.filter(first_site__in=sites.values("number"))


def site_counts(sites: QuerySet[Site]) -> list[SiteCount]:
    """Return each site's counts. A subject who has moved counts for the site that randomized them."""
    enrollment = Enrollment.now()
    is_screen_failure = Q(failures__isnull=False, failures__withdrawn_at=None)
    rows = Subject.objects.values(number=FIRST_SITE_NUMBER).annotate(
        screened=Count("pk", distinct=True),
        failed=Count("pk", filter=is_screen_failure, distinct=True),
        enrolled=Count("pk", filter=Q(enrolled_at__isnull=False), distinct=True),
        latest=Max("enrolled_at"),
    )
    row_by_site_number = {row["number"]: row for row in rows}
    counts = []
    for site in sites.order_by("number"):
        state = enrollment.state(site)
        row = row_by_site_number.get(site.number)
        if row is None:
            counts.append(SiteCount(site, state, screened=0, failed=0, enrolled=0, latest=None))
        else:
            counts.append(
                SiteCount(site, state, row["screened"], row["failed"], row["enrolled"], row["latest"])
            )
    return counts


def arm_codes(by: Actor) -> dict[int, str]:
    """Return the safety board's name for each arm, ordered by letter so that the order hides the dose."""
    require(by, Permission.VIEW_CLOSED_REPORTS)
    letters = dict(ArmCode.objects.order_by("letter").values_list("arm", "letter"))
    if 1 in letters:
        return letters
    # Control, arm 1, has no letter in a study where its share would give it away.
    return {1: CONTROL, **letters}


def screening_casebooks(patients: Iterable[Subject]) -> list[Casebook]:
    """Return a casebook for each patient, with only the screening form read."""
    return casebooks_of(patients, forms=[current_study().screening.form])


def screening_log_details(casebook: Casebook) -> list[str]:
    """Return the answers, such as age and sex, that tell patients apart in the screening lists."""
    sheet = screening_sheet(casebook)
    details = []
    for name in casebook.study.screening.log_fields:
        # An earlier version of the form may lack the field.
        field = sheet.form.by_name.get(name)
        details.append(sheet.text(Cell(field)) if field else "")
    return details


def possible_duplicates(user: User, casebook: Casebook) -> list[Subject]:
    """Return the other patients at the site who may be this same person, screened by a colleague."""
    subject = casebook.subject
    field_names = casebook.study.screening.same_patient_fields
    since = min(subject.screened_at, casebook.now) - DUPLICATE_LOOKBACK
    recent = patients_for(user, Permission.VIEW_SCREENING).filter(site=subject.site, screened_at__gte=since)
    sheet = screening_sheet(casebook)
    duplicates = []
    for other in screening_casebooks(recent.exclude(pk=subject.pk)):
        if field_names and _answers_match(sheet, screening_sheet(other), field_names):
            duplicates.append(other.subject)
    return duplicates


def _answers_match(sheet: Sheet, other_sheet: Sheet, field_names: Iterable[str]) -> bool:
    return all(_values_match(sheet.value(name), other_sheet.value(name)) for name in field_names)


def _values_match(one: object, other: object) -> bool:
    if isinstance(one, datetime) and isinstance(other, datetime):
        return abs(one - other) <= SAME_TIME_TOLERANCE
    return one is not None and one == other
