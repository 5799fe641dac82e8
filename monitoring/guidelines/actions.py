"""Keeps the stored departures in step with the data, sends their digest, and records their review."""

from collections import Counter, defaultdict
from collections.abc import Collection
from datetime import date

from crfs.casebooks.casebook import Casebook
from crfs.controls.locks import Locked, is_finally_locked
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import System, action
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from hobit.trial.actions import random_code
from hobit.trial.models import Site, Subject
from monitoring.guidelines.judging import JudgedDay, judged_days
from monitoring.guidelines.selectors import unreviewed
from monitoring.models import Departure, GuidelineDays
from monitoring.rules.definition import current_monitoring

CODE_LENGTH = 10


@action
def update_departures(*, casebook: Casebook, by: System) -> None:
    """Store the departures that the data shows, withdraw the rest, and store which days were judged.

    The caller holds the subject's lock.
    """
    monitoring = current_monitoring()
    if not monitoring.guidelines.goals:
        return
    subject = casebook.subject
    site = _site_of_care(subject)
    days = list(judged_days(casebook, monitoring))
    _store_departures(subject, site, [day for day in days if day.departs])
    _store_days(subject, site, days)


def _site_of_care(subject: Subject) -> Site:
    """Return the site that randomized the subject. No day after they leave its hospital is judged."""
    if subject.moved_from_number is None:
        return subject.site
    return Site.objects.get(number=subject.moved_from_number)


def _store_departures(subject: Subject, site: Site, days: list[JudgedDay]) -> None:
    """A departure is never edited. If its reading is corrected, a new one takes its place."""
    now = clock.now()
    unmatched = {
        (departure.goal, departure.visit, departure.began_on, departure.reading): departure.pk
        for departure in subject.departures.filter(withdrawn_at=None)
    }
    found = []
    for day in days:
        if unmatched.pop((day.goal, day.visit, day.began_on, day.reading), None):
            continue
        departure = Departure(
            code=f"G-{random_code(CODE_LENGTH)}",
            subject=subject,
            site=site,
            goal=day.goal,
            visit=day.visit,
            began_on=day.began_on,
            reading=day.reading,
            found_at=now,
        )
        found.append(departure)
    Departure.objects.filter(pk__in=unmatched.values()).update(withdrawn_at=now)
    Departure.objects.bulk_create(found)


def _store_days(subject: Subject, site: Site, days: list[JudgedDay]) -> None:
    visits_by_goal = defaultdict(list)
    for day in days:
        visits_by_goal[day.goal].append(day.visit)
    stored = GuidelineDays.objects.filter(subject=subject).first()
    if stored is None:
        stored = GuidelineDays(subject=subject, site=site, visits_by_goal={})
    if stored.visits_by_goal != visits_by_goal:
        stored.visits_by_goal = dict(visits_by_goal)
        stored.save()


@action
def send_departure_digest(*, night: date, by: System) -> None:
    """Email the counts of the departures that no digest has had yet. If there are none, send nothing."""
    labels = current_monitoring().guidelines.labels
    unannounced = Departure.objects.filter(goal__in=labels, withdrawn_at=None, announced_at=None)
    new = list(unannounced.select_related("site").order_by("site__number", "goal"))
    if not new:
        return
    counts_by_site: dict[Site, Counter[str]] = defaultdict(Counter)
    for departure in new:
        counts_by_site[departure.site][labels[departure.goal]] += 1
    queue_mail(
        occasion=f"departures {night}",
        to=[holders(Role.PRINCIPAL_INVESTIGATOR), holders(Role.EXECUTIVE)],
        title=f"Departures from the care guidelines: {len(new)} new",
        template="monitoring/mail/departures.txt",
        context={
            "sites": [(site, counts.most_common()) for site, counts in counts_by_site.items()],
            "unreviewed": unreviewed().count(),
        },
        by=by,
    )
    Departure.objects.filter(pk__in=[departure.pk for departure in new]).update(announced_at=clock.now())


@action
def review_departures(*, codes: Collection[str], reason: str, by: User) -> int:
    """Mark departures as reviewed, with `reason` as the note, and return how many were marked.

    One that has been withdrawn or reviewed in the meantime is left as it is. A review changes no data of a
    subject, so only the final lock prevents it.
    """
    require(by, Permission.REVIEW_DEPARTURES)
    if is_finally_locked():
        raise Locked("The trial has had its final lock, so no more reviews can be recorded.")
    if not codes:
        raise Refused("Select the departures that you have reviewed.")
    if not reason:
        raise Refused("Write a note: what was concluded, or what is to be done.")
    return unreviewed().filter(code__in=codes).update(note=reason, reviewed_at=clock.now(), reviewed_by=by)
