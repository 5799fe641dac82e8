"""Who may read which report."""

from django.db.models import Exists, F, OuterRef, Q, QuerySet

from adaptive.models import Interim
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, can, within_scope
from hobit.accounts.roles import Permission, Role
from reports.models import FOR_SITES, BoardUnblinding, Kind, Report

BOARD = (Role.DSMB_MEMBER, Role.DSMB_LIAISON)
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
# Not by number alone, because a revision of an old cut is numbered after the reports of a newer one.
NEWEST_DATA_FIRST = (F("cut").desc(nulls_last=True), F("pk").desc())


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
    if can(user, Permission.VIEW_CLOSED_REPORTS):
        # The board's editions are made only from closed reports that have been released.
        readable |= Q(unblinding__isnull=False)
    return reports.filter(readable)


def latest_released(kind: Kind) -> Report | None:
    """Return the released report of this kind that has the newest data."""
    released = Report.objects.defer("content").filter(kind=kind, release__isnull=False)
    return released.order_by(*NEWEST_DATA_FIRST).first()


def board_edition_of(closed: Report) -> Report | None:
    """Return the latest attempt at the board's unblinded edition of a closed report."""
    editions = Report.objects.defer("content").filter(cut=closed.cut_id, unblinding__isnull=False)
    return editions.order_by("pk").last()


def board_unblinding() -> BoardUnblinding | None:
    return BoardUnblinding.objects.select_related("by").first()


def is_unblinding_recorded() -> bool:
    """Return whether the board has signed its decision to be unblinded."""
    return BoardUnblinding.objects.exists()


def has_board_seat(user: User) -> bool:
    """Return whether the user is a member of the board or its liaison. The statistician is neither."""
    return user.is_active and any(grant.role in BOARD for grant in user.current_grants)


def require_board_seat(user: User) -> None:
    if not has_board_seat(user):
        raise NotAllowed("Only a board member or the liaison may sign the board's decision.")


def to_review() -> QuerySet[Report]:
    """Return the reports that can be released now. The sites' reports of one cut wait for each other."""
    unfinished = Report.objects.filter(cut=OuterRef("cut"), kind__in=FOR_SITES, finished_at=None)
    return Report.objects.filter(release=None, replacement=None).exclude(
        Q(sha256="") | Q(kind=Kind.UNBLINDED) | PROVISIONAL | Q(Exists(unfinished), kind__in=FOR_SITES)
    )


def revisable_reports() -> QuerySet[Report]:
    """Return the reports that can take commentary. A revision can be revised even if it has no PDF."""
    current = Report.objects.filter(release=None, replacement=None, cut__isnull=False)
    return current.exclude(Q(kind=Kind.UNBLINDED) | Q(sha256="", replaces=None))


def latest_revision(report: Report) -> Report:
    """Return the revision that stands in this report's place, or the report itself."""
    while replacement := Report.objects.defer("content").filter(replaces=report).first():
        report = replacement
    return report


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
