"""Each site's progress in verification, its worklist and its monitoring visits."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from crfs.entry.dates import DayField
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.trial.selectors import sites_for, subjects_for
from hobit.web.forms import PlainForm, ReasonForm, attempt
from hobit.web.pagination import page_of
from monitoring.actions.visits import log_visit, remove_visit
from monitoring.models import SiteVisit
from monitoring.selectors.verification import (
    Progress,
    VerificationTask,
    iter_pending_verification,
    progress_by_site,
)
from monitoring.selectors.visits import next_visits

PAGE_SIZE = 50


class VisitForm(PlainForm):
    kind = forms.TypedChoiceField(
        label="Kind of visit", choices=SiteVisit.Kind.choices, coerce=SiteVisit.Kind
    )
    visited_on = DayField(label="Date")
    notes = forms.CharField(
        label="Findings and actions", max_length=20_000, widget=forms.Textarea({"rows": 4})
    )


@access(Permission.VIEW_MONITORING)
def overview(request: SignedInRequest) -> HttpResponse:
    return render(request, "monitoring/overview.html", home_panel(request.user))


@access(Permission.VIEW_MONITORING)
def site_worklist(request: SignedInRequest, site_number: int) -> HttpResponse:
    """Show what is left to verify at a site, and log a monitoring visit."""
    user = request.user
    site = get_object_or_404(sites_for(user, Permission.VIEW_MONITORING), number=site_number)
    upcoming = next_visits([site])[site]
    progress = progress_by_site([site])[site]
    form = VisitForm.of(request, initial={"kind": upcoming.kind if upcoming else None})
    if attempt(form, lambda entered: log_visit(site=site, by=user, **entered)):
        messages.success(request, "The visit is logged.")
        return redirect("site_monitoring", site_number)
    subjects = subjects_for(user, Permission.VIEW_MONITORING).filter(site=site)
    page = page_of(iter_pending_verification(subjects), PAGE_SIZE, request)
    if not page and progress.short_by:
        # The plan is done but the target is not met, so offer just enough other forms to meet it.
        more = _enough_for(progress.short_by, iter_pending_verification(subjects, beyond_plan=True))
        page = page_of(more, PAGE_SIZE, request)
    context = {
        "site": site,
        "progress": progress,
        "upcoming": upcoming,
        "visits": site.monitoring_visits.filter(removed_at=None)
        .select_related("logged_by")
        .order_by("-visited_on"),
        "page": page,
        "form": form if can(user, Permission.VERIFY, site=site) else None,
    }
    return render(request, "monitoring/site.html", context)


@access(Permission.VERIFY)
def remove_site_visit(request: SignedInRequest, site_number: int, number: int) -> HttpResponse:
    site = get_object_or_404(sites_for(request.user, Permission.VERIFY), number=site_number)
    visit = get_object_or_404(site.monitoring_visits, pk=number)
    form = ReasonForm.of(request)
    if attempt(form, lambda entered: remove_visit(visit=visit, by=request.user, **entered)):
        return redirect("site_monitoring", site_number)
    return render(request, "monitoring/remove_visit.html", {"site": site, "visit": visit, "form": form})


def home_panel(user: User) -> dict[str, Any]:
    sites = list(sites_for(user, Permission.VIEW_MONITORING))
    progress = progress_by_site(sites)
    upcoming = next_visits(sites)
    subjects = subjects_for(user, Permission.VIEW_MONITORING)
    tasks = Counter(task.record.subject.site for task in iter_pending_verification(subjects))
    return {
        "progress": sum(progress.values(), Progress()),
        "rows": [
            {"site": site, "progress": progress[site], "upcoming": upcoming[site], "tasks": tasks[site]}
            for site in sites
        ],
    }


def _enough_for(values_needed: int, tasks: Iterable[VerificationTask]) -> Iterator[VerificationTask]:
    """Yield tasks until they cover this many values."""
    for task in tasks:
        yield task
        values_needed -= len(task.keys)
        if values_needed <= 0:
            return
