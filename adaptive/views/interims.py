"""The pages that list, show and start interim analyses, and their panel on the home page."""

from typing import Any
from uuid import uuid4

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST

from adaptive import vectors
from adaptive.actions.interims import start_interim
from adaptive.evidence.tables import EvidenceTable, evidence_tables, marked
from adaptive.models import Interim
from adaptive.schedule import next_due_at
from adaptive.selectors import advising_interim, decisions_for, evidence_of, interims_for, results_by_arm
from adaptive.views.availability import adaptive_or_404, is_adaptive
from adaptive.views.vectors import FOR_THE_BOARD
from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.audit.actions import MAX_REASON_LENGTH
from hobit.web.downloads import download
from hobit.web.forms import PlainForm, ReasonField, attempt

# Where the session keeps the reason of a refused start, so that it need not be typed again.
TYPED_REASON = "interim_reason"


class StartForm(PlainForm):
    reason = ReasonField(
        label="Reason (needed to run without publishing)", required=False, help_text=FOR_THE_BOARD
    )
    request_key = forms.UUIDField(required=False, initial=uuid4, widget=forms.HiddenInput)


@access(Permission.VIEW_ALLOCATION)
def interims(request: SignedInRequest) -> HttpResponse:
    adaptive_or_404()
    context = _latest_interim_context(request.user)
    context["interims"] = interims_for(request.user)
    context["decisions"] = decisions_for(request.user)
    context["hold"] = vectors.hold_in_force()
    context["form"] = StartForm(initial={"reason": request.session.pop(TYPED_REASON, "")})
    return render(request, "adaptive/interims.html", context)


@access(Permission.VIEW_ALLOCATION)
def interim(request: SignedInRequest, number: int) -> HttpResponse:
    analysis = get_object_or_404(interims_for(request.user), number=number)
    results = results_by_arm(request.user, analysis)
    context = {
        "interim": analysis,
        "results": results,
        "second_results": results_by_arm(request.user, analysis, second_engine=True),
        "evidence": _evidence(analysis, results),
        "decisions": decisions_for(request.user).filter(interim=analysis),
        "is_publishable": analysis.status in Interim.PUBLISHABLE,
        "obstacle_to_publishing": vectors.obstacle_to_publishing(analysis),
        "may_decline": not vectors.obstacle_to_declining(analysis),
        "may_withdraw": not vectors.obstacle_to_withdrawing(analysis),
        "is_changing": not analysis.finished_at,
    }
    return render(request, "adaptive/interim.html", context)


def _evidence(analysis: Interim, results: list[dict[str, Any]]) -> list[EvidenceTable]:
    if analysis.result is None:
        return []
    names = {arm["arm"]: marked(arm["name"], is_closed=arm["is_closed"]) for arm in results}
    return evidence_tables(analysis.result, evidence_of(analysis), names)


@access(Permission.VIEW_ALLOCATION)
def subject_table(request: SignedInRequest, number: int) -> HttpResponse:
    """Download the interim's frozen input."""
    analysis = get_object_or_404(interims_for(request.user), number=number)
    return download(request, analysis.subject_table.encode(), f"interim-{number}.csv")


@access(Permission.RUN_INTERIM)
@require_POST
def start(request: SignedInRequest) -> HttpResponse:
    adaptive_or_404()
    form = StartForm.of(request)
    publishes = "unpublished" not in request.POST
    started: list[Interim] = []

    def begin(typed: dict[str, Any]) -> None:
        started.append(start_interim(publishes=publishes, by=request.user, **typed))

    if attempt(form, begin):
        return redirect("interim", started[0].number)
    # A refusal goes back to the list's own address, which the page asks for again as it refreshes.
    for errors in form.errors.values():
        messages.error(request, " ".join(map(str, errors)))
    request.session[TYPED_REASON] = request.POST.get("reason", "")[:MAX_REASON_LENGTH]
    return redirect("interims")


def home_panel(user: User) -> dict[str, Any] | None:
    return _latest_interim_context(user) if is_adaptive() else None


def _latest_interim_context(user: User) -> dict[str, Any]:
    due_at = next_due_at()
    latest = interims_for(user).first()
    is_due = due_at is not None and due_at <= clock.now()
    is_running = latest is not None and latest.finished_at is None
    results = []
    if latest and latest.decision:
        results = results_by_arm(user, latest)
    return {
        "latest": latest,
        "results": results,
        "standing_vector": vectors.standing_vectors().last(),
        "advising": advising_interim(),
        "due_at": due_at,
        "is_due": is_due,
        # The panel refreshes itself while this is true.
        "is_changing": is_due or is_running,
    }
