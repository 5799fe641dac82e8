"""Request reports, and record what the worker makes of them."""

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
from reports.authors import author_for
from reports.cut import Cut
from reports.models import FOR_A_MEETING, FOR_SITES, DataCut, Kind, RenderingStep, Report
from reports.schedule import due_periods
from reports.selectors.archive import BOARD, to_review, unreported_interim

# The keys are the DataCut fields that number the schedule's periods.
KINDS_BY_PERIOD = {"safety_period": (Kind.SAFETY, *FOR_SITES), "full_period": FOR_A_MEETING}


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
        raise Refused("An unblinded edition comes only from the board's unblinding or the liaison's key.")
    if Kind.FINAL in kinds:
        require_design(current_study(), "The final analysis")
    transaction_lock("reports")
    # A revision is made from an earlier cut, so it cannot answer a request for today's data.
    under_way = Report.objects.filter(finished_at=None, replaces=None)
    if not set(kinds) <= set(under_way.values_list("kind", flat=True)):
        cut = DataCut.objects.create(requested_at=clock.now())
        _create_reports(cut, kinds, requested_by=by)
    wake("reports.tasks.prepare_reports")


@action
def next_report(*, by: System) -> Report | None:
    """Return the next report to render, or None if there is none.

    If none is waiting, first create those that an interim or the schedule calls for.
    """
    transaction_lock("reports")
    waiting = Report.objects.filter(finished_at=None).select_related("site", "commentary").order_by("pk")
    if not waiting.exists():
        _create_due_reports()
    return waiting.first()


@action
def record_step(*, report: Report, text: str, by: System) -> None:
    """Note what the worker has just begun to do, in place of its last step."""
    RenderingStep.objects.update_or_create(pk=1, defaults={"report": report, "text": text, "at": clock.now()})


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
    """Store the rendered PDF with its hash. The board is told when its unblinded edition is ready."""
    cut_at = DataCut.objects.values_list("cut_at", flat=True).get(reports=report)
    _finish(report, by, cut_at=cut_at, content=content, sha256=hashlib.sha256(content).hexdigest())
    if report.unblinding_id:
        queue_mail(
            occasion=f"report {report.pk}",
            to=[holders(*BOARD)],
            title="The unblinded edition is ready",
            template="reports/mail/edition.txt",
            context={"cut_at": cut_at},
            by=by,
        )


@action
def fail_report(*, report: Report, problem: str, by: System) -> None:
    """Record why the report could not be rendered, and tell the statistician."""
    _finish(report, by, problem=problem)
    # Reports that were requested together usually fail together, and share one message.
    is_afterthought = report.replaces_id is not None or report.kind == Kind.UNBLINDED
    queue_mail(
        occasion=f"report {report.pk} failed" if is_afterthought else f"cut {report.cut_id} failed",
        to=[holders(Role.STATISTICIAN)],
        title="A report could not be prepared",
        template="reports/mail/failed.txt",
        context={"problem": problem},
        by=by,
    )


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
    author = author_for(requested_by)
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
                author=author,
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
