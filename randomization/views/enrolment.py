from datetime import UTC, datetime
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.documents.charts import Chart
from hobit.trial.selectors import sites_for, subjects_for
from hobit.trial.study import current_study
from hobit.web.forms import PlainForm, ReasonField, attempt
from randomization.accrual import Accrual
from randomization.actions.enrolment import set_enrolment
from randomization.models import EnrolmentState
from randomization.selectors import site_counts
from randomization.state import Enrollment
from regulatory.readiness import latest_activations


class StateForm(PlainForm):
    state = forms.TypedChoiceField(
        label="Enrollment is to be",
        choices=[
            (EnrolmentState.OPEN, "Open"),
            (EnrolmentState.PAUSED, "Paused: nobody can be randomized until it is opened again"),
            (EnrolmentState.CLOSED, "Closed: unused envelopes become void for good"),
        ],
        coerce=EnrolmentState,
        widget=forms.RadioSelect,
    )
    reason = ReasonField(
        help_text="Seen by those who manage enrollment. Sites are told of the change by mail."
    )


@access(Permission.VIEW_ENROLMENT)
def enrolment(request: SignedInRequest) -> HttpResponse:
    sites = sites_for(request.user, Permission.VIEW_ENROLMENT)
    context = {
        "counts": site_counts(sites),
        "active": {key for key, latest in latest_activations(sites, clock.now()).items() if latest.is_active},
        "may_manage": can(request.user, Permission.MANAGE_ENROLMENT),
    }
    return render(request, "randomization/enrolment.html", _progress(request.user) | context)


@access(Permission.MANAGE_ENROLMENT)
def change_state(request: SignedInRequest, site_number: int | None = None) -> HttpResponse:
    sites = sites_for(request.user, Permission.MANAGE_ENROLMENT)
    site = None if site_number is None else get_object_or_404(sites, number=site_number)
    now = Enrollment.now()
    form = StateForm.of(request, initial={"state": now.own_state(site)})
    if attempt(form, lambda entered: set_enrolment(site=site, by=request.user, **entered)):
        state = Enrollment.now().state(site)
        messages.success(request, f"Enrollment is {state.value} {f'at {site}' if site else 'for the trial'}.")
        return redirect("enrolment")
    context = {
        "site": site,
        "form": form,
        "overall": now.state(),
        "latest": now.changes.get(site.pk if site else None),
    }
    return render(request, "randomization/enrolment_state.html", context)


def home_panel(user: User) -> dict[str, Any] | None:
    return _progress(user) if can(user, Permission.VIEW_ENROLMENT) else None


def _progress(user: User) -> dict[str, Any]:
    """A site's staff see their own sites' subjects only, and so no plan."""
    accrual = Accrual.of(subjects_for(user, Permission.VIEW_ENROLMENT), clock.now())
    whole_trial = can(user, Permission.VIEW_ENROLMENT)
    return {
        "accrual": accrual,
        "whole_trial": whole_trial,
        "maximum": current_study().trial.max_subjects,
        "state": Enrollment.now().state(),
        "chart": accrual_chart(accrual, whole_trial) if accrual.times else None,
    }


def accrual_chart(accrual: Accrual, with_plan: bool) -> Chart:
    actual = [(time.timestamp(), float(count)) for time, count in accrual.steps()]
    plan = [(time.timestamp(), count) for time, count in accrual.plan()] if with_plan else []
    xs, ys = zip(*actual, *plan, strict=True)
    chart = Chart("Subjects enrolled over time", (min(xs), max(xs)), (0, max(ys)))
    chart.add_line("Enrolled", "main", [actual])
    if plan:
        chart.add_line("Plan", "reference", [plan])
    first, last = (datetime.fromtimestamp(each, UTC) for each in chart.x_range)
    months = range(first.year * 12 + first.month, last.year * 12 + last.month)
    for month in months[:: len(months) // 8 + 1]:
        start = datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC)
        chart.add_x_tick(start.timestamp(), f"{start:%b %Y}")
    return chart
