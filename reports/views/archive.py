"""The pages for requesting, reviewing, releasing and reading the board's and the sites' reports."""

from datetime import datetime
from itertools import groupby
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST

from adaptive.selectors import advising_interim
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.trial.study import current_study
from hobit.web.downloads import download
from hobit.web.forms import PlainForm
from randomization.arm_status import signed_orders
from reports.actions import release_report, request_reports
from reports.models import FOR_A_MEETING, FOR_SITES, KeyOpening, Kind, Report
from reports.selectors.archive import (
    are_reports_coming,
    board_edition_of,
    board_unblinding,
    has_board_seat,
    latest_released,
    provisional_reports,
    reports_for,
    revisable_reports,
    to_review,
)
from reports.selectors.progress import Status, queue_statuses, statuses_for_board, unreleased_status

# The buttons that request reports: each one's label and kinds, by the value that it posts as "order".
ORDERS = {
    "meeting": ("Open and closed reports", FOR_A_MEETING),
    "safety": ("Safety report", (Kind.SAFETY,)),
    "sites": ("Sites' report cards", FOR_SITES),
    "final": ("Final analysis", (Kind.FINAL,)),
}


class ReleaseForm(PlainForm):
    newest_seen = forms.IntegerField()


@access(Permission.VIEW_REPORTS)
def reports(request: SignedInRequest) -> HttpResponse:
    user = request.user
    is_board = can(user, Permission.VIEW_CLOSED_REPORTS)
    may_release = can(user, Permission.RELEASE_REPORTS)
    # These are read before the list, so that a report that finishes in between is not missed by both.
    are_coming = may_release and are_reports_coming()
    queue = queue_statuses() if is_board else {}
    coming = statuses_for_board(queue) if is_board and not may_release else []
    visible = list(reports_for(user))
    watched = [*visible, *(status.report for status in coming)]
    context = {
        "cuts": _grouped_by_cut(visible, queue),
        "coming": coming,
        "orders": _orders_offered(is_board=is_board, may_release=may_release),
        "may_release": may_release,
        "may_open_key": can(user, Permission.OPEN_KEY),
        "may_unblind": has_board_seat(user),
        "is_changing": are_coming or any(not report.finished_at for report in watched),
        "to_review": (),
        "revisable": (),
        "provisional": (),
        "openings": (),
        "unblinding": None,
        "arms_changed_at": None,
    }
    if may_release:
        context["to_review"] = set(to_review().values_list("pk", flat=True))
        context["revisable"] = set(revisable_reports().values_list("pk", flat=True))
        context["provisional"] = set(provisional_reports().values_list("pk", flat=True))
    if is_board:
        openings = KeyOpening.objects.select_related("by", "edition").defer("edition__content")
        context["openings"] = openings.order_by("-pk")
        context["unblinding"] = board_unblinding()
        context["arms_changed_at"] = _arms_changed_at()
    return render(request, "reports/reports.html", context)


def _arms_changed_at() -> datetime | None:
    """Return when an arm was last suspended, resumed or dropped. An earlier report does not show that."""
    latest = signed_orders().last()
    return latest.decided_at if latest else None


def _grouped_by_cut(reports: list[Report], queue: dict[int, Status]) -> list[dict[str, Any]]:
    """Group the reports by data cut, newest cut first. A revision takes the place of what it replaced."""
    ordered = sorted(reports, key=lambda report: (-(report.cut_id or 0), report.pk))
    replaced = {report.replaces_id for report in reports}
    cuts = []
    # A report from before cuts were kept is a group of its own.
    for _, group in groupby(ordered, key=lambda report: report.cut_id or -report.pk):
        of_cut = list(group)
        current = sorted((report for report in of_cut if report.pk not in replaced), key=_place_in_cut)
        cards = [report for report in current if report.kind == Kind.SITE and not report.replaces_id]
        if len(cards) in (1, len(current)):
            cards = []
        cuts.append(
            {
                "first": of_cut[0],
                "rows": [(report, queue.get(report.pk)) for report in current if report not in cards],
                # A long row of cards is folded away under the report that compares them.
                "cards": [(card, queue.get(card.pk)) for card in cards],
                "replaced": [report for report in of_cut if report.pk in replaced and report.sha256],
                "newest": max((report.pk for report in of_cut if report.sha256), default=0),
                "has_board_edition": any(report.unblinding_id and not report.problem for report in of_cut),
            }
        )
    return cuts


def _place_in_cut(report: Report) -> int:
    return Kind.values.index(report.kind)


def _orders_offered(*, is_board: bool, may_release: bool) -> dict[str, str]:
    """Return the label of each button of ORDERS that the user may press."""
    labels = {}
    for order, (label, _) in ORDERS.items():
        if order == "final" and not current_study().design:
            continue
        if may_release or (is_board and order == "meeting"):
            labels[order] = label
    return labels


@access(Permission.VIEW_CLOSED_REPORTS)
@require_POST
def prepare(request: SignedInRequest) -> HttpResponse:
    _, kinds = ORDERS.get(request.POST.get("order", ""), ORDERS["meeting"])
    try:
        request_reports(kinds=kinds, by=request.user)
    except Refused as refusal:
        messages.error(request, str(refusal))
        return redirect("reports")
    if not can(request.user, Permission.RELEASE_REPORTS):
        messages.success(
            request,
            "The reports are being prepared. You will be told once the statistician has released them.",
        )
    return redirect("reports")


@access(Permission.VIEW_REPORTS)
def report_pdf(request: SignedInRequest, number: int) -> HttpResponse:
    report = get_object_or_404(reports_for(request.user).exclude(sha256=""), pk=number)
    site = f"-{report.site.number}" if report.site else ""
    filename = f"{report.kind}{site}-report-{report.cut_at:%Y-%m-%d}.pdf"
    return download(request, bytes(report.content or b""), filename)


@access(Permission.RELEASE_REPORTS)
@require_POST
def release(request: SignedInRequest, number: int) -> HttpResponse:
    report = get_object_or_404(reports_for(request.user), pk=number)
    form = ReleaseForm.of(request)
    newest_seen = form.cleaned_data["newest_seen"] if form.is_valid() else 0
    try:
        release_report(report=report, newest_seen=newest_seen, by=request.user)
        messages.success(request, f"Released: {report}. Its readers are notified by email.")
    except Refused as refusal:
        messages.error(request, str(refusal))
    return redirect("reports")


def home_panel(user: User) -> dict[str, Any]:
    """Return the latest released report of each of the board's kinds, and what is on its way."""
    may_release = can(user, Permission.RELEASE_REPORTS)
    # These are read first, so that a report that finishes in between is not missed.
    are_coming = may_release and are_reports_coming()
    queue = queue_statuses()
    # The first in the queue stands for the rest, which can be a card for every site.
    coming = list(queue.values())[:1] if may_release else statuses_for_board(queue)
    closed = latest_released(Kind.CLOSED)
    latest = [closed, *(latest_released(kind) for kind in (Kind.OPEN, Kind.SAFETY, Kind.FINAL))]
    changed_at = _arms_changed_at()
    edition = board_edition_of(closed) if closed else None
    if edition and not may_release and not edition.sha256:
        coming.append(unreleased_status(edition, queue))
    return {
        "latest": [report for report in latest if report],
        "unblinded": edition if edition and edition.sha256 else None,
        "misses_an_order": bool(closed and closed.cut_at and changed_at and changed_at > closed.cut_at),
        "coming": coming,
        "more_in_queue": max(len(queue) - 1, 0) if may_release else 0,
        "interim": advising_interim(),
        "to_review": to_review().exclude(kind=Kind.SITE).count() if may_release else 0,
        "is_changing": are_coming or any(not status.report.finished_at for status in coming),
    }
