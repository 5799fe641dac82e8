"""Release a report to its readers."""

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import action
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from reports.actions.unblinding import request_board_edition
from reports.models import FOR_SITES, Kind, Release, Report
from reports.selectors.archive import BOARD, is_unblinding_recorded, provisional_reports, to_review

# Everyone with these roles is emailed. The email is held for a group of roles in which there is nobody.
EMAILED_ON_RELEASE: dict[Kind, list[tuple[Role, ...]]] = {
    Kind.OPEN: [BOARD, (Role.PRINCIPAL_INVESTIGATOR,)],
    Kind.CLOSED: [BOARD],
    Kind.SAFETY: [BOARD],
    Kind.SITES: [(Role.EXECUTIVE, Role.PROJECT_MANAGER)],
    Kind.SITE: [(Role.INVESTIGATOR,)],
    Kind.FINAL: [BOARD, (Role.EXECUTIVE, Role.PRINCIPAL_INVESTIGATOR)],
}


@action
def release_report(*, report: Report, newest_seen: int = 0, by: User) -> None:
    """Release the report to its readers, and email them. Releasing twice changes nothing.

    The sites' report cards of one cut are released together, with the comparison of sites. `newest_seen` is
    the number of the newest report that the statistician could open, so that no revision goes out unseen.
    """
    require(by, Permission.RELEASE_REPORTS)
    transaction_lock("reports")
    if report.kind == Kind.UNBLINDED or not report.sha256:
        raise Refused("That report cannot be released.")
    if Report.objects.filter(replaces=report).exists():
        raise Refused("Nothing was released: a revision has replaced that report. Read the revision first.")
    if provisional_reports().filter(pk=report.pk).exists():
        raise Refused(
            "This analysis names the arms and is from before the final lock. Prepare another after it."
        )
    kinds = FOR_SITES if report.kind in FOR_SITES else [report.kind]
    together = Report.objects.filter(cut=report.cut_id, kind__in=kinds)
    if together.filter(finished_at=None).exists():
        raise Refused("The sites' reports are released together, and some are still being prepared.")
    releasing = to_review().filter(pk__in=together)
    if releasing.filter(replaces__isnull=False, pk__gt=max(report.pk, newest_seen)).exists():
        raise Refused("Nothing was released: one of the sites' reports has been revised. Read it first.")
    for released in releasing.defer("content").select_related("site"):
        _release(released, by)


def _release(report: Report, by: User) -> None:
    Release.objects.create(report=report, at=clock.now(), by=by)
    queue_mail(
        occasion=f"report {report.pk}",
        to=[holders(*roles, site=report.site) for roles in EMAILED_ON_RELEASE[Kind(report.kind)]],
        title=f"Released: {report}",
        template="reports/mail/ready.txt",
        context={"report": report},
        by=by,
    )
    if report.kind == Kind.CLOSED and report.cut_id and is_unblinding_recorded():
        request_board_edition(closed=report, by=by)
