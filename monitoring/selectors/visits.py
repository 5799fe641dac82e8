"""A site is visited after its first subject, then at a fixed interval, and at close-out."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta

from django.db.models import Exists, OuterRef, QuerySet

from crfs.selectors.standing import endings
from hobit import clock
from hobit.trial.models import Site, Subject
from monitoring.models import SiteVisit
from monitoring.rules.definition import current_monitoring
from monitoring.selectors.verification import first_subjects
from randomization.models import EnrolmentState
from randomization.state import Enrollment

SOON = timedelta(days=30)


@dataclass(frozen=True)
class NextVisit:
    kind: SiteVisit.Kind
    due_on: date
    today: date

    @property
    def status(self) -> tuple[str, str]:
        """Its label and tone."""
        if self.due_on < self.today:
            return "Overdue", "bad"
        return ("Due", "due") if self.due_on - self.today <= SOON else ("Upcoming", "quiet")


def still_followed() -> QuerySet[Subject]:
    return Subject.objects.filter(
        ~Exists(endings().filter(subject=OuterRef("pk"))), enrolled_at__isnull=False
    )


def _first_days() -> dict[int, date | None]:
    """By site number. A site that has randomized nobody needs visits too, once a subject moves to it."""
    moved = Subject.objects.exclude(moved_from_number=None).select_related("site").order_by("-enrolled_at")
    days = {subject.site.number: subject.day_zero for subject in moved}
    for subject in first_subjects().select_related("site"):
        days[subject.first_site_number] = subject.day_zero
    return days


def next_visits(sites: Iterable[Site]) -> dict[Site, NextVisit | None]:
    """None before a site's first subject and after its close-out."""
    rule, enrolment = current_monitoring().visits, Enrollment.now()
    first_days = _first_days()
    latest = {each.site_id: each for each in SiteVisit.objects.filter(removed_at=None).order_by("visited_on")}
    following = set(still_followed().values_list("site_id", flat=True))
    found: dict[Site, NextVisit | None] = {}
    for site in sites:
        first_day, last, today = first_days.get(site.number), latest.get(site.pk), site.date_of(clock.now())
        is_over = enrolment.state(site) is EnrolmentState.CLOSED and site.pk not in following
        if first_day is None or (last and last.kind == SiteVisit.Kind.CLOSE_OUT and is_over):
            found[site] = None
        elif is_over:
            found[site] = NextVisit(SiteVisit.Kind.CLOSE_OUT, today, today)
        elif last is None or last.visited_on < first_day:
            found[site] = NextVisit(
                SiteVisit.Kind.FIRST, first_day + timedelta(rule.first_within_days), today
            )
        else:
            found[site] = NextVisit(
                SiteVisit.Kind.ROUTINE, last.visited_on + timedelta(rule.every_days), today
            )
    return found
