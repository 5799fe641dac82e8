"""Request, archive and release reports, and open the code key."""

import hashlib
from collections.abc import Collection

from adaptive.design import require_design
from adaptive.models import Interim
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import System, action
from hobit.celery import wake
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from hobit.trial.models import Site
from hobit.trial.study import current_study
from reports.cut import Cut
from reports.models import FOR_A_MEETING, FOR_SITES, DataCut, KeyOpening, Kind, Release, Report
from reports.schedule import due_periods
from reports.selectors.archive import provisional_reports, to_review, unreported_interim

# The keys are the DataCut fields that number the schedule's periods.
KINDS_BY_PERIOD = {"safety_period": (Kind.SAFETY, *FOR_SITES), "full_period": FOR_A_MEETING}
BOARD = (Role.DSMB_MEMBER, Role.DSMB_LIAISON)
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
def request_reports(*, kinds: Collection[Kind], by: User) -> None:
    """Request these kinds of report from one new data cut, unless all are being prepared already.

    The board may request the reports for its meetings. Any other kind needs the right to release reports.
    """
    if set(kinds) <= set(FOR_A_MEETING):
        require(by, Permission.VIEW_CLOSED_REPORTS)
    else:
        require(by, Permission.RELEASE_REPORTS)
    if Kind.UNBLINDED in kinds:
        raise Refused("An unblinded edition comes only from the liaison's opening of the key.")
    if Kind.FINAL in kinds:
        require_design(current_study(), "The final analysis")
    transaction_lock("reports")
    under_way = set(Report.objects.filter(finished_at=None).values_list("kind", flat=True))
    if not set(kinds) <= under_way:
        cut = DataCut.objects.create(requested_at=clock.now())
        _create_reports(cut, kinds, requested_by=by)
    wake("reports.tasks.prepare_reports")


@action
def next_report(*, by: System) -> Report | None:
    """Return the next report to render, or None if there is none.

    If none is waiting, first create those that an interim or the schedule calls for.
    """
    transaction_lock("reports")
    waiting = Report.objects.filter(finished_at=None).select_related("site").order_by("pk")
    if not waiting.exists():
        _create_due_reports()
    return waiting.first()


@action
def freeze_cut(*, stored: DataCut, cut: Cut, by: System) -> None:
    """Fill in the stored data cut with its contents and their hash."""
    stored.content = cut.packed()
    stored.cut_at = cut.at
    stored.is_locked = cut.is_locked
    stored.sha256 = hashlib.sha256(stored.content).hexdigest()
    stored.save()


@action
def archive_report(*, report: Report, content: bytes, by: System) -> None:
    """Store the rendered PDF with its hash."""
    cut_at = DataCut.objects.values_list("cut_at", flat=True).get(reports=report)
    _finish(report, by, cut_at=cut_at, content=content, sha256=hashlib.sha256(content).hexdigest())


@action
def fail_report(*, report: Report, problem: str, by: System) -> None:
    _finish(report, by, problem=problem)
    queue_mail(
        occasion=f"cut {report.cut_id} failed",
        to=[holders(Role.STATISTICIAN)],
        title="A report could not be prepared",
        template="reports/mail/failed.txt",
        context={"problem": problem},
        by=by,
    )


@action
def release_report(*, report: Report, by: User) -> None:
    """Release the report to its readers, and email them. Releasing twice changes nothing.

    The sites' report cards of one cut are released together, with the comparison of sites.
    """
    require(by, Permission.RELEASE_REPORTS)
    transaction_lock("reports")
    if report.kind == Kind.UNBLINDED or not report.sha256:
        raise Refused("That report cannot be released.")
    if provisional_reports().filter(pk=report.pk).exists():
        raise Refused(
            "This analysis names the arms and is from before the final lock. Prepare another after it."
        )
    kinds = FOR_SITES if report.kind in FOR_SITES else [report.kind]
    together = Report.objects.filter(cut=report.cut_id, kind__in=kinds)
    if together.filter(finished_at=None).exists():
        raise Refused("The sites' reports are released together, and some are still being prepared.")
    for released in to_review().filter(pk__in=together).defer("content").select_related("site"):
        Release.objects.create(report=released, at=clock.now(), by=by)
        queue_mail(
            occasion=f"report {released.pk}",
            to=[holders(*roles, site=released.site) for roles in EMAILED_ON_RELEASE[Kind(released.kind)]],
            title=f"Released: {released}",
            template="reports/mail/ready.txt",
            context={"report": released},
            by=by,
        )


@action
def open_key(*, report: Report, reason: str, by: User) -> Report:
    """Record the opening of the code key, and return the unblinded edition of a released closed report.

    The edition is rendered from the same data cut. Opening the key again returns the same edition.
    """
    require(by, Permission.OPEN_KEY)
    transaction_lock("reports")
    if (
        report.kind != Kind.CLOSED
        or report.cut_id is None
        or not Release.objects.filter(report=report).exists()
    ):
        raise Refused("The key can be opened only for a closed report that was released.")
    if not reason:
        raise Refused("Give the reason for opening the key.")
    if earlier := Report.objects.filter(cut=report.cut_id, opening__by=by, problem="").first():
        return earlier
    edition = Report.objects.create(
        kind=Kind.UNBLINDED, cut_id=report.cut_id, requested_by=by, requested_at=clock.now()
    )
    KeyOpening.objects.create(edition=edition, reason=reason, at=clock.now(), by=by)
    queue_mail(
        occasion=f"key {edition.pk}",
        to=[holders(Role.STATISTICIAN)],
        title="The liaison opened the code key",
        template="reports/mail/key.txt",
        context={},
        by=by,
    )
    wake("reports.tasks.prepare_reports")
    return edition


def _create_due_reports() -> None:
    """Create, from one new cut, the reports that the schedule and the latest interim call for."""
    interim = unreported_interim()
    periods = due_periods()
    kinds: set[Kind] = set()
    for period in periods:
        kinds.update(KINDS_BY_PERIOD[period])
    if interim:
        kinds.add(Kind.CLOSED)
    if kinds:
        cut = DataCut.objects.create(requested_at=clock.now(), **periods)
        _create_reports(cut, kinds, after_interim=interim)


def _create_reports(
    cut: DataCut,
    kinds: Collection[Kind],
    requested_by: User | None = None,
    after_interim: Interim | None = None,
) -> None:
    """Create one unrendered report of each kind, in the order of `Kind`. Each site gets its own card."""
    for kind in Kind:
        if kind not in kinds:
            continue
        sites = Site.objects.all() if kind == Kind.SITE else [None]
        for site in sites:
            Report.objects.create(
                kind=kind,
                cut=cut,
                site=site,
                requested_at=cut.requested_at,
                requested_by=requested_by,
                after_interim=after_interim if kind == Kind.CLOSED else None,
            )


def _finish(report: Report, by: System, **fields: object) -> None:
    """Mark the report finished. After a cut's last report, ask the statistician for a review."""
    Report.objects.filter(pk=report.pk, finished_at=None).update(finished_at=clock.now(), **fields)
    if Report.objects.filter(cut=report.cut_id, finished_at=None).exists():
        return
    if to_review().filter(cut=report.cut_id).exists():
        queue_mail(
            occasion=f"cut {report.cut_id}",
            to=[holders(Role.STATISTICIAN)],
            title="Reports are waiting for your review",
            template="reports/mail/review.txt",
            context={},
            by=by,
        )
