"""The pages for requesting, reviewing, releasing and reading the board's and the sites' reports."""

from itertools import groupby
from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST

from adaptive.models import Interim
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.trial.study import current_study
from hobit.web.downloads import download
from hobit.web.forms import ReasonForm, attempt
from reports.actions import open_key, release_report, request_reports
from reports.models import FOR_A_MEETING, FOR_SITES, KeyOpening, Kind, Report
from reports.selectors.archive import are_reports_coming, provisional_reports, reports_for, to_review

# The buttons that request reports: each one's label and kinds, by the value that it posts as "order".
ORDERS = {
    "meeting": ("Open and closed reports", FOR_A_MEETING),
    "safety": ("Safety report", (Kind.SAFETY,)),
    "sites": ("Sites' report cards", FOR_SITES),
    "final": ("Final analysis", (Kind.FINAL,)),
}


@access(Permission.VIEW_REPORTS)
def reports(request: SignedInRequest) -> HttpResponse:
    user = request.user
    is_board = can(user, Permission.VIEW_CLOSED_REPORTS)
    may_release = can(user, Permission.RELEASE_REPORTS)
    # This is read before the list, so that a report that finishes in between is not missed by both.
    are_coming = may_release and are_reports_coming()
    visible = list(reports_for(user))
    context = {
        "cuts": _grouped_by_cut(visible),
        "orders": _orders_offered(is_board=is_board, may_release=may_release),
        "may_release": may_release,
        "may_open_key": can(user, Permission.OPEN_KEY),
        "is_changing": are_coming or any(not report.finished_at for report in visible),
        "to_review": (),
        "provisional": (),
        "openings": (),
    }
    if may_release:
        context["to_review"] = set(to_review().values_list("pk", flat=True))
        context["provisional"] = set(provisional_reports().values_list("pk", flat=True))
    if is_board:
        openings = KeyOpening.objects.select_related("by", "edition").defer("edition__content")
        context["openings"] = openings.order_by("-pk")
    return render(request, "reports/reports.html", context)


def _grouped_by_cut(reports: list[Report]) -> list[dict[str, Any]]:
    """Group the reports by data cut, newest cut first."""
    ordered = sorted(reports, key=lambda report: (-(report.cut_id or 0), report.pk))
    cuts = []
    # A report from before cuts were kept is a group of its own.
    for _, group in groupby(ordered, key=lambda report: report.cut_id or -report.pk):
        of_cut = list(group)
        cards = [report for report in of_cut if report.kind == Kind.SITE]
        others = [report for report in of_cut if report.kind != Kind.SITE]
        if len(cards) > 1 and others:
            # A long row of cards is folded away under the report that compares them.
            cuts.append({"first": of_cut[0], "reports": others, "cards": cards})
        else:
            cuts.append({"first": of_cut[0], "reports": of_cut, "cards": []})
    return cuts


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
    try:
        release_report(report=report, by=request.user)
        messages.success(request, f"Released: {report}. Its readers are notified by email.")
    except Refused as refusal:
        messages.error(request, str(refusal))
    return redirect("reports")


@access(Permission.OPEN_KEY)
def key(request: SignedInRequest, number: int) -> HttpResponse:
    """Ask the liaison for a reason, and then open the code key of a closed report."""
    report = get_object_or_404(reports_for(request.user), pk=number, kind=Kind.CLOSED)
    form = ReasonForm.of(request)
    if attempt(form, lambda typed: open_key(report=report, reason=typed["reason"], by=request.user)):
        return redirect("reports")
    return render(request, "reports/key.html", {"report": report, "form": form})


def home_panel(user: User) -> dict[str, Any]:
    """Return the latest released report of each of the board's kinds, and how many wait for review."""
    may_release = can(user, Permission.RELEASE_REPORTS)
    are_coming = may_release and are_reports_coming()
    released = reports_for(user).filter(release__isnull=False)
    latest = [
        released.filter(kind=kind).first() for kind in (Kind.CLOSED, Kind.OPEN, Kind.SAFETY, Kind.FINAL)
    ]
    return {
        "latest": [report for report in latest if report],
        "interim": Interim.objects.exclude(vector=None).order_by("number").last(),
        "to_review": to_review().exclude(kind=Kind.SITE).count() if may_release else 0,
        "is_changing": are_coming,
    }
