"""The board's and the sites' reports: asking, reviewing, releasing and reading."""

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
from reports.models import FOR_A_MEETING, FOR_SITES, KeyOpening, Kind
from reports.selectors.archive import are_reports_coming, provisional_reports, reports_for, to_review

ORDERS = {
    "meeting": ("Open and closed reports", FOR_A_MEETING),
    "safety": ("Safety report", (Kind.SAFETY,)),
    "sites": ("Sites' report cards", FOR_SITES),
    "final": ("Final analysis", (Kind.FINAL,)),
}


@access(Permission.VIEW_REPORTS)
def reports(request: SignedInRequest) -> HttpResponse:
    user = request.user
    is_board, may_release = can(user, Permission.VIEW_CLOSED_REPORTS), can(user, Permission.RELEASE_REPORTS)
    are_coming = may_release and are_reports_coming()
    found = sorted(reports_for(user), key=lambda each: (-(each.cut_id or 0), each.pk))
    cuts = []
    for _, of_cut in groupby(found, lambda each: each.cut_id or -each.pk):
        listed = list(of_cut)
        cards = [each for each in listed if each.kind == Kind.SITE]
        # A long row of cards is folded away under the report that compares them.
        is_folded = 1 < len(cards) < len(listed)
        cuts.append(
            {
                "first": listed[0],
                "reports": [each for each in listed if not (is_folded and each in cards)],
                "cards": cards * is_folded,
            }
        )
    context = {
        "cuts": cuts,
        "orders": {
            key: label
            for key, (label, _) in ORDERS.items()
            if (may_release or (is_board and key == "meeting")) and (key != "final" or current_study().design)
        },
        "may_release": may_release,
        "to_review": set(to_review().values_list("pk", flat=True)) if may_release else (),
        "provisional": set(provisional_reports().values_list("pk", flat=True)) if may_release else (),
        "may_open_key": can(user, Permission.OPEN_KEY),
        "openings": KeyOpening.objects.select_related("by", "edition")
        .defer("edition__content")
        .order_by("-pk")
        if is_board
        else [],
        "is_changing": are_coming or any(not each.finished_at for each in found),
    }
    return render(request, "reports/reports.html", context)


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
            request, "They are being prepared. You will be told once the statistician has released them."
        )
    return redirect("reports")


@access(Permission.VIEW_REPORTS)
def report_pdf(request: SignedInRequest, number: int) -> HttpResponse:
    report = get_object_or_404(reports_for(request.user).exclude(sha256=""), pk=number)
    site = f"-{report.site.number}" if report.site else ""
    return download(
        request, bytes(report.content or b""), f"{report.kind}{site}-report-{report.cut_at:%Y-%m-%d}.pdf"
    )


@access(Permission.RELEASE_REPORTS)
@require_POST
def release(request: SignedInRequest, number: int) -> HttpResponse:
    report = get_object_or_404(reports_for(request.user), pk=number)
    try:
        release_report(report=report, by=request.user)
        messages.success(request, f"Released: {report}. Its readers are told by mail.")
    except Refused as refusal:
        messages.error(request, str(refusal))
    return redirect("reports")


@access(Permission.OPEN_KEY)
def key(request: SignedInRequest, number: int) -> HttpResponse:
    report, form = (
        get_object_or_404(reports_for(request.user), pk=number, kind=Kind.CLOSED),
        ReasonForm.of(request),
    )
    if attempt(form, lambda typed: open_key(report=report, reason=typed["reason"], by=request.user)):
        return redirect("reports")
    return render(request, "reports/key.html", {"report": report, "form": form})


def home_panel(user: User) -> dict[str, Any]:
    may_release = can(user, Permission.RELEASE_REPORTS)
    are_coming = may_release and are_reports_coming()
    released = reports_for(user).filter(release__isnull=False)
    latest = [
        released.filter(kind=kind).first() for kind in (Kind.CLOSED, Kind.OPEN, Kind.SAFETY, Kind.FINAL)
    ]
    return {
        "latest": [each for each in latest if each],
        "interim": Interim.objects.exclude(vector=None).order_by("number").last(),
        "to_review": to_review().exclude(kind=Kind.SITE).count() if may_release else 0,
        "is_changing": are_coming,
    }
