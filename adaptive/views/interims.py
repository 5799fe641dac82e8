from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST

from adaptive.actions.interims import start_interim
from adaptive.schedule import next_due_at
from adaptive.selectors import interims_for, results_by_arm
from adaptive.views.offered import adaptive_or_404, is_adaptive
from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.web.downloads import download


@access(Permission.VIEW_ALLOCATION)
def interims(request: SignedInRequest) -> HttpResponse:
    adaptive_or_404()
    return render(
        request, "adaptive/interims.html", _standing(request.user) | {"interims": interims_for(request.user)}
    )


@access(Permission.VIEW_ALLOCATION)
def interim(request: SignedInRequest, number: int) -> HttpResponse:
    found = get_object_or_404(interims_for(request.user), number=number)
    context = {
        "interim": found,
        "results": results_by_arm(request.user, found),
        "second_results": results_by_arm(request.user, found, second_engine=True),
        "is_changing": not found.finished_at,
    }
    return render(request, "adaptive/interim.html", context)


@access(Permission.VIEW_ALLOCATION)
def subject_table(request: SignedInRequest, number: int) -> HttpResponse:
    found = get_object_or_404(interims_for(request.user), number=number)
    return download(request, found.subject_table.encode(), f"interim-{number}.csv")


@access(Permission.RUN_INTERIM)
@require_POST
def start(request: SignedInRequest) -> HttpResponse:
    adaptive_or_404()
    try:
        return redirect("interim", start_interim(by=request.user).number)
    except Refused as refusal:
        messages.error(request, str(refusal))
        return redirect("interims")


def home_panel(user: User) -> dict[str, Any] | None:
    return _standing(user) if is_adaptive() else None


def _standing(user: User) -> dict[str, Any]:
    due_at = next_due_at()
    latest = interims_for(user).first()
    is_due = due_at is not None and due_at <= clock.now()
    return {
        "latest": latest,
        "results": results_by_arm(user, latest) if latest and latest.vector_id else [],
        "due_at": due_at,
        "is_due": is_due,
        "is_changing": is_due or (latest is not None and latest.finished_at is None),
    }
