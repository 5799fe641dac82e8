"""Logging a monitor's visit to a site, and removing one that was logged in error."""

from datetime import date, timedelta

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.common.text import clean_text
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from hobit.trial.models import Site
from hobit.trial.times import show_date
from monitoring.models import SiteVisit

OLDEST_VISIT = timedelta(days=3650)


@action
def log_visit(*, site: Site, kind: SiteVisit.Kind, visited_on: date, notes: str, by: User) -> SiteVisit:
    """Log a visit. A site has one a day at most, and logging the same one twice stores it once."""
    require(by, Permission.VERIFY, site=site)
    today = site.date_of(clock.now())
    if visited_on > today:
        raise Refused("Log a visit once it has taken place.")
    earliest = today - OLDEST_VISIT
    if visited_on < earliest:
        raise Refused(f"Check the year: a visit cannot be before {show_date(earliest)}.")
    transaction_lock(f"visits to {site.number}")
    visit, _ = SiteVisit.objects.get_or_create(
        site=site,
        visited_on=visited_on,
        removed_at=None,
        defaults={"kind": kind, "notes": clean_text(notes), "logged_at": clock.now(), "logged_by": by},
    )
    if visit.kind != kind or visit.notes != clean_text(notes):
        raise Refused(f"A visit on {show_date(visited_on)} is logged already. Remove it to log it again.")
    return visit


@action
def remove_visit(*, visit: SiteVisit, reason: str, by: User) -> None:
    require(by, Permission.VERIFY, site=visit.site)
    if not reason:
        raise Refused("Give a reason.")
    SiteVisit.objects.filter(pk=visit.pk, removed_at=None).update(removed_at=clock.now())
