"""The pages with a form that changes a site's regulatory file."""

from collections.abc import Callable
from typing import Any

from django import forms
from django.contrib import messages
from django.db import transaction
from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.roles import Permission
from hobit.trial.models import Site
from hobit.trial.selectors import sites_for
from hobit.trial.times import show_date
from hobit.web import pages
from hobit.web.forms import ReasonForm, attempt
from regulatory import actions
from regulatory.approval import approval_of, reinstates
from regulatory.definition import IRB_APPROVAL
from regulatory.models import FILINGS, Document
from regulatory.readiness import Readiness
from regulatory.reconsent.selectors import revision_at
from regulatory.selectors import files_of, staff_of
from regulatory.views.forms import ActivationForm, DocumentForm, EndDelegationForm, QualificationForm


@access(Permission.ACTIVATE_SITES)
def activation(request: SignedInRequest, site_number: int, is_active: bool) -> HttpResponse:
    """Activate or suspend a site."""
    site = get_object_or_404(sites_for(request.user, Permission.ACTIVATE_SITES), number=site_number)
    if is_active:
        verb = "Activate"
        success_message = f"{site} is active."
        lead = "Staff with delegation and training can then randomize."
        [file] = files_of([site])
        lacking = file.lacking_documents
        panels = pages.ON_ACTIVATION.render(request.user, site, site=site)
        obstacle = file.approval.obstacle
    else:
        verb = "Suspend"
        success_message = f"{site} is suspended."
        lead = "Nobody can then randomize here. Screening, data entry and safety reports continue."
        lacking = []
        panels = []
        obstacle = ""
    return handle_form(
        request,
        site,
        ActivationForm.of(request),
        lambda entered: actions.set_activation(site=site, is_active=is_active, by=request.user, **entered),
        success_message=success_message,
        title=f"{verb} {site}",
        lead=lead,
        lacking=lacking,
        panels=panels,
        obstacle=obstacle,
        button=verb,
    )


@access(Permission.KEEP_SITE_FILES)
def qualify(request: SignedInRequest, site_number: int, number: int) -> HttpResponse:
    """Record one person's delegations and training, all together or not at all."""
    site = editable_site_or_404(request, site_number)
    by = request.user
    user = get_object_or_404(staff_of(site), pk=number)
    readiness = Readiness.of(user, site)
    form = QualificationForm.of(request, readiness=readiness)

    @transaction.atomic
    def record(_: object) -> None:
        for task, (first_day, last_day) in form.delegations().items():
            actions.record_delegation(
                site=site, user=user, task=task, valid_from=first_day, valid_until=last_day, by=by
            )
        for course, (first_day, last_day) in form.courses().items():
            actions.record_training(
                site=site, user=user, course=course, completed_on=first_day, expires_on=last_day, by=by
            )

    return handle_form(
        request,
        site,
        form,
        record,
        success_message=f"Recorded for {user.name}.",
        template="staff",
        person=readiness,
    )


@access(Permission.KEEP_SITE_FILES)
def end_delegation(request: SignedInRequest, site_number: int, number: int) -> HttpResponse:
    site = editable_site_or_404(request, site_number)
    user = get_object_or_404(staff_of(site), pk=number)
    return handle_form(
        request,
        site,
        EndDelegationForm.of(request, tasks=Readiness.of(user, site).tasks),
        lambda entered: actions.end_delegation(site=site, user=user, by=request.user, **entered),
        success_message=f"The delegation of {user.name} at {site} has ended.",
        title="End a delegation",
        lead=f"It ends from this moment on. What {user.name} has done until now was done under delegation.",
        button="End the delegation",
    )


@access(Permission.KEEP_SITE_FILES)
def add_document(request: SignedInRequest, site_number: int) -> HttpResponse:
    site = editable_site_or_404(request, site_number)

    def record(entered: dict[str, Any]) -> None:
        document = actions.record_document(site=site, by=request.user, **entered)
        if shortfall := _shortfall_of(document):
            messages.warning(request, shortfall)

    return handle_form(
        request,
        site,
        DocumentForm.of(request, initial={"name": request.GET.get("name")}),
        record,
        success_message="The document is recorded.",
        title="Record a document",
        lead="The document itself stays in the site's binder.",
        button="Record",
    )


def _shortfall_of(document: Document) -> str:
    """Return why a new document has not done what its recorder may expect of it, or "" if it has."""
    if document.name == IRB_APPROVAL:
        return _why_still_stopped(document)
    revision = revision_at(document.site) if document.is_consent_form else None
    if revision and revision.unanswered:
        return (
            f"This does not count as the revised consent form that {document.site} must record. "
            "If it is that form, withdraw the entry and record it with “Subjects must consent again” checked."
        )
    return ""


def _why_still_stopped(document: Document) -> str:
    site = document.site
    approval = approval_of(site, clock.now())
    withdrawal = approval.withdrawal
    if withdrawal is None:
        return approval.obstacle
    first_day = show_date(document.valid_from)
    if reinstates(document, withdrawal, site):
        return f"Nobody can randomize at {site} until this approval starts, on {first_day}."
    learned_on = show_date(site.date_of(withdrawal.learned_at))
    return (
        f"Still nobody can randomize at {site}: this approval starts on {first_day}, before the site learned "
        f"of the IRB's withdrawal. Only one that is valid from {learned_on} or later lifts it."
    )


@access(Permission.KEEP_SITE_FILES)
def withdraw(request: SignedInRequest, site_number: int, kind: str, number: int) -> HttpResponse:
    site = editable_site_or_404(request, site_number)
    if kind not in FILINGS:
        raise Http404
    filing = FILINGS[kind].objects.filter(site=site, pk=number).first()
    if filing is None:
        raise Http404
    return handle_form(
        request,
        site,
        ReasonForm.of(request),
        lambda entered: actions.withdraw(filing=filing, by=request.user, **entered),
        success_message="The entry is withdrawn. It stays in the log.",
        title="Withdraw an entry made by mistake",
        lead=f"{filing.title} then counts as if it had never been recorded.",
        filing=filing,
        button="Withdraw",
    )


def editable_site_or_404(request: SignedInRequest, number: int) -> Site:
    return get_object_or_404(sites_for(request.user, Permission.KEEP_SITE_FILES), number=number)


def handle_form(
    request: SignedInRequest,
    site: Site,
    form: forms.Form,
    act: Callable[[dict[str, Any]], object],
    *,
    success_message: str,
    template: str = "change",
    **context: object,
) -> HttpResponse:
    """Run `act` on a valid form and return to the site's file. Otherwise show the form, with any errors."""
    if attempt(form, act):
        messages.success(request, success_message)
        return redirect("site_file", site.number)
    return render(request, f"regulatory/{template}.html", {"site": site, "form": form, **context})
