"""A site is visited after its first subject, then at a fixed interval, and at close-out."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta

from django.db.models import Exists, OuterRef, QuerySet

from crfs.selectors.records import end_of_study_records
from hobit import clock
from hobit.trial.models import Site, Subject
from monitoring.models import SiteVisit
from monitoring.rules.definition import current_monitoring
from monitoring.selectors.verification import first_subjects
from randomization.models import EnrollmentState
from randomization.state import Enrollment

SOON = timedelta(days=30)


@dataclass(frozen=True)
class NextVisit:
    kind: SiteVisit.Kind
    due_on: date
    today: date

    @property
    def status(self) -> tuple[str, str]:
        """The label and the tone of its badge."""
        if self.due_on < self.today:
            return "Overdue", "bad"
        if self.due_on - self.today <= SOON:
            return "Due", "due"
        return "Upcoming", "quiet"


def still_followed() -> QuerySet[Subject]:
    """Return the randomized subjects who have no submitted end of study."""
    return Subject.objects.filter(
        ~Exists(end_of_study_records().filter(subject=OuterRef("pk"))), enrolled_at__isnull=False
    )


def _first_days() -> dict[int, date | None]:
    """Return the day on which each site's first subject was randomized, by site number.

    A site that has randomized nobody needs visits too, once a subject moves to it.
    """
    moved = Subject.objects.exclude(moved_from_number=None).select_related("site").order_by("-enrolled_at")
    days = {subject.site.number: subject.day_zero for subject in moved}
    for subject in first_subjects().select_related("site"):
        days[subject.first_site_number] = subject.day_zero
    return days


def next_visits(sites: Iterable[Site]) -> dict[Site, NextVisit | None]:
    """Return each site's next monitoring visit: None before its first subject and after its close-out."""
    enrollment = Enrollment.now()
    first_days = _first_days()
    logged = SiteVisit.objects.filter(removed_at=None).order_by("visited_on")
    # A later visit replaces an earlier one of the same site.
    latest_visits = {visit.site_id: visit for visit in logged}
    sites_in_follow_up = set(still_followed().values_list("site_id", flat=True))
    upcoming = {}
    for site in sites:
        is_finished = enrollment.state(site) is EnrollmentState.CLOSED and site.pk not in sites_in_follow_up
        upcoming[site] = _next_visit(
            site, first_days.get(site.number), latest_visits.get(site.pk), is_finished
        )
    return upcoming


def _next_visit(
    site: Site, first_day: date | None, last: SiteVisit | None, is_finished: bool
) -> NextVisit | None:
    if first_day is None:
        return None
    today = site.date_of(clock.now())
    if is_finished:
        if last and last.kind == SiteVisit.Kind.CLOSE_OUT:
            return None
        return NextVisit(SiteVisit.Kind.CLOSE_OUT, today, today)
    rule = current_monitoring().visits
    if last is None or last.visited_on < first_day:
        return NextVisit(SiteVisit.Kind.FIRST, first_day + timedelta(days=rule.first_within_days), today)
    return NextVisit(SiteVisit.Kind.ROUTINE, last.visited_on + timedelta(days=rule.every_days), today)
