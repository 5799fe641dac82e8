"""The pages that list, show and start interim analyses, and their panel on the home page."""

from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST

from adaptive.actions.interims import start_interim
from adaptive.schedule import next_due_at
from adaptive.selectors import interims_for, results_by_arm
from adaptive.views.availability import adaptive_or_404, is_adaptive
from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.web.downloads import download


@access(Permission.VIEW_ALLOCATION)
def interims(request: SignedInRequest) -> HttpResponse:
    adaptive_or_404()
    context = _latest_interim_context(request.user)
    context["interims"] = interims_for(request.user)
    return render(request, "adaptive/interims.html", context)


@access(Permission.VIEW_ALLOCATION)
def interim(request: SignedInRequest, number: int) -> HttpResponse:
    analysis = get_object_or_404(interims_for(request.user), number=number)
    context = {
        "interim": analysis,
        "results": results_by_arm(request.user, analysis),
        "second_results": results_by_arm(request.user, analysis, second_engine=True),
        "is_changing": not analysis.finished_at,
    }
    return render(request, "adaptive/interim.html", context)


@access(Permission.VIEW_ALLOCATION)
def subject_table(request: SignedInRequest, number: int) -> HttpResponse:
    """Download the interim's frozen input."""
    analysis = get_object_or_404(interims_for(request.user), number=number)
    return download(request, analysis.subject_table.encode(), f"interim-{number}.csv")


@access(Permission.RUN_INTERIM)
@require_POST
def start(request: SignedInRequest) -> HttpResponse:
    adaptive_or_404()
    try:
        started = start_interim(by=request.user)
    except Refused as refusal:
        messages.error(request, str(refusal))
        return redirect("interims")
    return redirect("interim", started.number)


def home_panel(user: User) -> dict[str, Any] | None:
    return _latest_interim_context(user) if is_adaptive() else None


def _latest_interim_context(user: User) -> dict[str, Any]:
    due_at = next_due_at()
    latest = interims_for(user).first()
    is_due = due_at is not None and due_at <= clock.now()
    is_running = latest is not None and latest.finished_at is None
    results = []
    if latest and latest.vector_id:
        results = results_by_arm(user, latest)
    return {
        "latest": latest,
        "results": results,
        "due_at": due_at,
        "is_due": is_due,
        # The panel refreshes itself while this is true.
        "is_changing": is_due or is_running,
    }
