"""The pages that show the progress of enrollment, and that open, pause or close it."""

from copy import copy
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
from hobit.trial.selectors import sites_for
from hobit.trial.study import current_study
from hobit.web.forms import PlainForm, ReasonField, attempt
from randomization.accrual import Accrual
from randomization.actions.enrollment import set_enrollment
from randomization.models import EnrollmentState
from randomization.selectors import site_counts, subjects_randomized_at
from randomization.state import Enrollment
from randomization.stops import Order, Stops
from regulatory.approval import approvals_of
from regulatory.readiness import latest_activations

MAX_TICKS = 8
RISK_NOT_CONFIRMED = (
    "Not opened: an unreasonable risk stands. Read it above, and confirm below to open anyway."
)


class StateForm(PlainForm):
    state = forms.TypedChoiceField(
        label="Enrollment is to be",
        choices=[
            (EnrollmentState.OPEN, "Open"),
            (EnrollmentState.PAUSED, "Paused: nobody can be randomized until it is opened again"),
            (EnrollmentState.CLOSED, "Closed: unused envelopes become void for good"),
        ],
        coerce=EnrollmentState,
        widget=forms.RadioSelect,
    )
    reason = ReasonField(
        help_text="Seen by those who manage enrollment. Sites are told of the change by email."
    )


class StateOverRiskForm(StateForm):
    """For enrollment that is paused or closed while an unreasonable risk stands."""

    despite_risk = forms.BooleanField(
        label="I have read the unreasonable risk above, and enrollment is to open although it stands",
        help_text="Needed only to open enrollment.",
        required=False,
    )
    # The confirmation is good only for the risks that the page showed.
    risks_shown = forms.CharField(required=False, widget=forms.HiddenInput)

    def __init__(self, *args: Any, risks: list[Order], **options: Any) -> None:
        super().__init__(*args, **options)
        self.risk_codes = ", ".join(risk.code for risk in risks)
        self.initial["risks_shown"] = self.risk_codes

    def clean(self) -> dict[str, Any]:
        entered = self.cleaned_data
        is_ticked = entered.pop("despite_risk", False)
        saw_every_risk = entered.pop("risks_shown", "") == self.risk_codes
        if entered.get("state") is not EnrollmentState.OPEN:
            return entered
        if not (is_ticked and saw_every_risk):
            # The page now shows every risk, and asks again.
            data: Any = copy(self.data)
            data["risks_shown"] = self.risk_codes
            data["despite_risk"] = ""
            self.data = data
            raise forms.ValidationError(RISK_NOT_CONFIRMED)
        if "reason" in entered:
            entered["reason"] += f" (Confirmed despite the unreasonable risk {self.risk_codes}.)"
        return entered


@access(Permission.VIEW_ENROLLMENT)
def enrollment_overview(request: SignedInRequest) -> HttpResponse:
    sites = sites_for(request.user, Permission.VIEW_ENROLLMENT)
    counts = site_counts(sites)
    activations = latest_activations(sites, clock.now())
    approvals = approvals_of(sites, clock.now()).values()
    context = _progress(request.user) | {
        "counts": counts,
        "active_site_ids": {site_id for site_id, activation in activations.items() if activation.is_active},
        "unapproved_site_ids": {approval.site.pk for approval in approvals if approval.stops_randomization},
        "may_manage": can(request.user, Permission.MANAGE_ENROLLMENT),
    }
    return render(request, "randomization/enrollment.html", context)


@access(Permission.MANAGE_ENROLLMENT)
def change_enrollment_state(request: SignedInRequest, site_number: int | None = None) -> HttpResponse:
    """Open, pause or close enrollment at a site, or with no site number in the whole trial."""
    sites = sites_for(request.user, Permission.MANAGE_ENROLLMENT)
    site = None
    if site_number is not None:
        site = get_object_or_404(sites, number=site_number)
    enrollment = Enrollment.now()
    stops = Stops.at([site] if site else sites)
    own_state = enrollment.own_state(site)
    form: StateForm
    if stops.risks and own_state is not EnrollmentState.OPEN:
        form = StateOverRiskForm.of(request, initial={"state": own_state}, risks=stops.risks)
    else:
        form = StateForm.of(request, initial={"state": own_state})
    if attempt(form, lambda entered: set_enrollment(site=site, by=request.user, **entered)):
        state = Enrollment.now().state(site)
        where = f"at {site}" if site else "for the trial"
        messages.success(request, f"Enrollment is {state.value} {where}.")
        return redirect("enrolment")
    context = {
        "site": site,
        "form": form,
        "overall": enrollment.state(),
        "latest": enrollment.latest_change(site),
        "trial_change": enrollment.latest_change(None),
        "stops": stops,
    }
    return render(request, "randomization/enrollment_state.html", context)


def progress_panel(user: User) -> dict[str, Any] | None:
    """Show the accrual on the home page, for those who may see that of the whole trial."""
    if not can(user, Permission.VIEW_ENROLLMENT):
        return None
    return _progress(user)


def _progress(user: User) -> dict[str, Any]:
    """Return the accrual and its chart. A site's staff see only those they enrolled, and so no plan."""
    accrual = Accrual.of(subjects_randomized_at(sites_for(user, Permission.VIEW_ENROLLMENT)), clock.now())
    whole_trial = can(user, Permission.VIEW_ENROLLMENT)
    return {
        "accrual": accrual,
        "whole_trial": whole_trial,
        "maximum": current_study().trial.max_subjects,
        "state": Enrollment.now().state(),
        "chart": accrual_chart(accrual, whole_trial) if accrual.times else None,
    }


def accrual_chart(accrual: Accrual, with_plan: bool) -> Chart:
    """Return the chart of cumulative enrollment. There must be at least one subject."""
    actual = [(time.timestamp(), float(count)) for time, count in accrual.steps()]
    plan = []
    if with_plan:
        plan = [(time.timestamp(), count) for time, count in accrual.plan()]
    timestamps = [timestamp for timestamp, _ in actual + plan]
    counts = [count for _, count in actual + plan]
    chart = Chart("Subjects enrolled over time", (min(timestamps), max(timestamps)), (0, max(counts)))
    chart.add_line("Enrolled", "main", [actual])
    if plan:
        chart.add_line("Plan", "reference", [plan])
    _add_month_ticks(chart)
    return chart


def _add_month_ticks(chart: Chart) -> None:
    """Mark the first day of evenly spaced months on the time axis."""
    start, end = chart.x_range
    months = range(_month_number(start) + 1, _month_number(end) + 1)
    months_between_ticks = len(months) // MAX_TICKS + 1
    for month_number in months[::months_between_ticks]:
        year, months_into_year = divmod(month_number, 12)
        first_day = datetime(year, months_into_year + 1, 1, tzinfo=UTC)
        chart.add_x_tick(first_day.timestamp(), f"{first_day:%b %Y}")


def _month_number(timestamp: float) -> int:
    """Return the number of whole months since the start of year 0."""
    instant = datetime.fromtimestamp(timestamp, UTC)
    return instant.year * 12 + instant.month - 1
