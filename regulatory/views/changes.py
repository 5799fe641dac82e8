from collections.abc import Callable
from typing import Any

from django import forms
from django.contrib import messages
from django.db import transaction
from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.trial.models import Site
from hobit.trial.selectors import sites_for
from hobit.web.forms import ReasonForm, attempt
from regulatory import actions
from regulatory.models import FILINGS
from regulatory.readiness import Readiness
from regulatory.selectors import files_of, staff_of
from regulatory.views.forms import ActivationForm, DocumentForm, EndDelegationForm, QualificationForm


@access(Permission.ACTIVATE_SITES)
def activation(request: SignedInRequest, site_number: int, is_active: bool) -> HttpResponse:
    site = get_object_or_404(sites_for(request.user, Permission.ACTIVATE_SITES), number=site_number)
    verb = "Activate" if is_active else "Suspend"
    return _change(
        request,
        site,
        ActivationForm.of(request),
        lambda entered: actions.set_activation(site=site, is_active=is_active, by=request.user, **entered),
        done=f"{site} is {'active' if is_active else 'suspended'}.",
        title=f"{verb} {site}",
        lead="Staff with delegation and training can then randomize."
        if is_active
        else "Nobody can then randomize here. Screening, data entry and safety reports go on.",
        lacking=files_of([site])[0].lacking_documents if is_active else [],
        button=verb,
    )


@access(Permission.KEEP_SITE_FILES)
def qualify(request: SignedInRequest, site_number: int, number: int) -> HttpResponse:
    site, by = _kept_site(request, site_number), request.user
    user = get_object_or_404(staff_of(site), pk=number)
    form = QualificationForm.of(request, readiness=(readiness := Readiness.of(user, site)))

    @transaction.atomic
    def record(_: object) -> None:
        for task, (first, last) in form.delegations().items():
            actions.record_delegation(
                site=site, user=user, task=task, valid_from=first, valid_until=last, by=by
            )
        for course, (first, last) in form.courses().items():
            actions.record_training(
                site=site, user=user, course=course, completed_on=first, expires_on=last, by=by
            )

    return _change(
        request, site, form, record, done=f"Recorded for {user.name}.", template="staff", person=readiness
    )


@access(Permission.KEEP_SITE_FILES)
def end_delegation(request: SignedInRequest, site_number: int, number: int) -> HttpResponse:
    site = _kept_site(request, site_number)
    user = get_object_or_404(staff_of(site), pk=number)
    return _change(
        request,
        site,
        EndDelegationForm.of(request),
        lambda entered: actions.end_delegation(site=site, user=user, by=request.user, **entered),
        done=f"The delegation of {user.name} at {site} has ended.",
        title="End a delegation",
        lead=f"It ends from this moment on. What {user.name} has done until now was done under delegation.",
        button="End the delegation",
    )


@access(Permission.KEEP_SITE_FILES)
def add_document(request: SignedInRequest, site_number: int) -> HttpResponse:
    site = _kept_site(request, site_number)
    return _change(
        request,
        site,
        DocumentForm.of(request, initial={"name": request.GET.get("name")}),
        lambda entered: actions.record_document(site=site, by=request.user, **entered),
        done="The document is recorded.",
        title="Record a document",
        lead="The document itself stays in the site's binder.",
        button="Record",
    )


@access(Permission.KEEP_SITE_FILES)
def withdraw(request: SignedInRequest, site_number: int, kind: str, number: int) -> HttpResponse:
    site = _kept_site(request, site_number)
    if kind not in FILINGS or not (filing := FILINGS[kind].objects.filter(site=site, pk=number).first()):
        raise Http404
    return _change(
        request,
        site,
        ReasonForm.of(request),
        lambda entered: actions.withdraw(filing=filing, by=request.user, **entered),
        done="It is withdrawn, and stays in the log.",
        title="Withdraw a mistake",
        lead=f"{filing.title} then counts as if it had never been recorded.",
        filing=filing,
        button="Withdraw",
    )


def _kept_site(request: SignedInRequest, number: int) -> Site:
    return get_object_or_404(sites_for(request.user, Permission.KEEP_SITE_FILES), number=number)


def _change(
    request: SignedInRequest,
    site: Site,
    form: forms.Form,
    act: Callable[[dict[str, Any]], object],
    *,
    done: str,
    template: str = "change",
    **context: object,
) -> HttpResponse:
    if attempt(form, act):
        messages.success(request, done)
        return redirect("site_file", site.number)
    return render(request, f"regulatory/{template}.html", {"site": site, "form": form, **context})
