"""Who may read which report."""

from django.db.models import Exists, OuterRef, Q, QuerySet

from adaptive.models import Interim
from hobit.accounts.models import User
from hobit.accounts.permissions import can, within_scope
from hobit.accounts.roles import Permission
from reports.models import FOR_SITES, Kind, Report

# The permission to read each kind once it is released. An unblinded edition is never released.
TO_READ = {
    Kind.OPEN: Permission.VIEW_OPEN_REPORTS,
    Kind.CLOSED: Permission.VIEW_CLOSED_REPORTS,
    Kind.SAFETY: Permission.VIEW_CLOSED_REPORTS,
    Kind.SITES: Permission.VIEW_OPEN_REPORTS,
    Kind.SITE: Permission.VIEW_REPORTS,
    Kind.FINAL: Permission.VIEW_FINAL_REPORT,
}
PROVISIONAL = Q(kind=Kind.FINAL, cut__is_locked=False)


def reports_for(user: User) -> QuerySet[Report]:
    """Return the reports that the user may see, newest first. Whoever releases reports sees them all."""
    reports = (
        Report.objects.defer("content").select_related("after_interim", "site", "release").order_by("-pk")
    )
    if can(user, Permission.RELEASE_REPORTS):
        return reports
    kinds = [kind for kind, permission in TO_READ.items() if kind != Kind.SITE and can(user, permission)]
    readable = Q(release__isnull=False) & (Q(kind__in=kinds) | within_scope(user, TO_READ[Kind.SITE]))
    if can(user, Permission.OPEN_KEY):
        readable |= Q(opening__by=user)
    return reports.filter(readable)


def to_review() -> QuerySet[Report]:
    """Return the reports that can be released now. The sites' reports of one cut wait for each other."""
    unfinished = Report.objects.filter(cut=OuterRef("cut"), kind__in=FOR_SITES, finished_at=None)
    return Report.objects.filter(release=None).exclude(
        Q(sha256="") | Q(kind=Kind.UNBLINDED) | PROVISIONAL | Q(Exists(unfinished), kind__in=FOR_SITES)
    )


def provisional_reports() -> QuerySet[Report]:
    """Return the final analyses that were rendered before the final lock, and cannot be released."""
    return Report.objects.filter(PROVISIONAL).exclude(sha256="")


def unreported_interim() -> Interim | None:
    """Return the latest published interim if it has no closed report yet."""
    latest = Interim.objects.exclude(vector=None).order_by("number").last()
    return latest if latest and not latest.reports.exists() else None


def are_reports_coming() -> bool:
    """Return whether a report is being prepared, or is about to be."""
    # The interim is checked first. Otherwise a report created between the two queries would escape both.
    return unreported_interim() is not None or Report.objects.filter(finished_at=None).exists()
