"""The pages that screen a patient, correct the screening data, and randomize."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

from django import forms
from django.contrib import messages
from django.core.paginator import Paginator
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from crfs.actions import Entry
from crfs.casebooks.casebook import Casebook
from crfs.display.printout import blocks_of
from crfs.entry.page import EntryPage
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.liveness.failed_randomizations import may_have_envelope
from hobit.trial.models import Subject
from hobit.trial.selectors import patients_for, sites_for
from hobit.trial.study import current_study
from hobit.web.forms import PlainForm, ReasonForm, attempt
from randomization.actions.assignment import randomize
from randomization.actions.screening import (
    PageUsedAlready,
    correct_screening,
    current_failure,
    decline_patient,
    reopen_screening,
    screen_patient,
    sync_screen_failure_log,
)
from randomization.eligibility import assess_screening, screening_sheet
from randomization.selectors import (
    failures_for,
    possible_duplicates,
    screening_casebooks,
    screening_log_details,
    undecided_patients,
)
from randomization.state import Enrollment, lock_notice
from randomization.views.receipts import await_page, is_browser
from regulatory.readiness import Readiness, readiness_at

PAGE_SIZE = 50
NOT_CONFIRMED = "Confirm the screening data before you randomize."
NOT_ASKED = "First find out whether an envelope was opened for this patient."


class ConfirmationForm(PlainForm):
    revision = forms.IntegerField(widget=forms.HiddenInput)
    confirmed = forms.BooleanField(
        label="I have checked the screening data against the patient's record, and no envelope was opened",
        error_messages={"required": NOT_CONFIRMED},
    )


class ConfirmationAfterFailureForm(ConfirmationForm):
    has_asked = forms.BooleanField(label="I have asked my colleagues, and nobody opened an envelope")


def _confirmation_form_for(request: SignedInRequest, subject: Subject) -> type[ConfirmationForm]:
    """Ask one more question after a failed attempt, since an envelope may have been opened.

    A script is not asked, because it would not know the question.
    """
    is_undrawn = subject.enrolled_at is None
    if is_undrawn and is_browser(request) and may_have_envelope(request, subject.study_id):
        return ConfirmationAfterFailureForm
    return ConfirmationForm


def _other_reason_choices() -> list[tuple[str, str]]:
    choices = [("", "Choose a reason")]
    for reason in current_study().screening.other_reasons:
        choices.append((reason, reason))
    return choices


class DeclineForm(PlainForm):
    other_reason = forms.ChoiceField(
        label="Why will the patient not be randomized?", choices=_other_reason_choices
    )


def screening_entry_page(request: SignedInRequest, casebook: Casebook) -> EntryPage:
    """Return the entry page of the screening form, for a new patient or one screened before."""
    screening = casebook.study.screening
    records = casebook.records(screening.visit, screening.form)
    record = records[0] if records else None
    return EntryPage(request, casebook, screening.visit, screening.form, record, is_urgent=True)


@contextmanager
def renewing_key(page: EntryPage) -> Iterator[None]:
    """Give the page a new request key if its own was used, so that sending it again adds a new patient."""
    try:
        yield
    except PageUsedAlready:
        page.request_key = uuid4()
        raise


def waiting_patients(user: User) -> list[dict[str, Any]]:
    """Return a table row for each patient who is neither randomized nor a screen failure."""
    patients = undecided_patients(patients_for(user, Permission.VIEW_SCREENING))
    return [
        {
            "subject": casebook.subject,
            "details": screening_log_details(casebook),
            "eligibility": assess_screening(screening_sheet(casebook)),
        }
        for casebook in screening_casebooks(patients)
    ]


@access(Permission.VIEW_SCREENING)
def screening(request: SignedInRequest) -> HttpResponse:
    """List the patients who are waiting for a decision, and the screen failure log."""
    page = Paginator(failures_for(request.user), PAGE_SIZE).get_page(request.GET.get("page"))
    casebooks = screening_casebooks(failure.subject for failure in page)
    sites = sites_for(request.user, Permission.RANDOMIZE)
    context = {
        "sites": sites,
        "readiness_by_site": readiness_at(sites, request.user),
        "waiting": waiting_patients(request.user),
        "page": page,
        "failures": [
            (failure, screening_log_details(casebook))
            for failure, casebook in zip(page, casebooks, strict=True)
        ],
    }
    return render(request, "randomization/screening.html", context)


@access(Permission.RANDOMIZE)
def screen(request: SignedInRequest, site_number: int) -> HttpResponse:
    """Take the screening data of a new patient."""
    site = get_object_or_404(sites_for(request.user, Permission.RANDOMIZE), number=site_number)
    page = screening_entry_page(request, Casebook(Subject(site=site)))

    def save(entry: Entry, reason: str) -> Subject:
        with renewing_key(page):
            return screen_patient(site=site, request_key=page.request_key, entry=entry, by=request.user)

    subject = page.save(save)
    if subject:
        return redirect("patient", subject.study_id)
    return _render_screening_form(request, page)


@access(Permission.RANDOMIZE)
def correct(request: SignedInRequest, study_id: str) -> HttpResponse:
    """Add to or correct a patient's screening data."""
    subject = _get_patient_or_404(request, Permission.RANDOMIZE, study_id)
    page = screening_entry_page(request, Casebook(subject))

    def save(entry: Entry, reason: str) -> Subject:
        return correct_screening(subject=subject, entry=entry, reason=reason, by=request.user)

    if page.save(save):
        return redirect("patient", study_id)
    return _render_screening_form(request, page)


@access(Permission.VIEW_SCREENING)
def patient(request: SignedInRequest, study_id: str) -> HttpResponse:
    """Show a screened patient's eligibility, with the Randomize button if they are eligible."""
    return _render_patient(request, _get_patient_or_404(request, Permission.VIEW_SCREENING, study_id))


@access(Permission.RANDOMIZE)
def confirm_and_randomize(request: SignedInRequest, study_id: str) -> HttpResponse:
    subject = _get_patient_or_404(request, Permission.RANDOMIZE, study_id)
    form = _confirmation_form_for(request, subject).of(request)
    if not form.is_bound:
        return redirect("patient", study_id)
    try:
        if not form.is_valid():
            raise Refused(NOT_ASKED if "has_asked" in form.errors else NOT_CONFIRMED)
        randomize(subject=subject, revision=form.cleaned_data["revision"], is_shown=False, by=request.user)
    except Refused as refusal:
        # The reason may be that time has run out, which makes the patient a screen failure.
        sync_screen_failure_log(subject=subject, by=request.user)
        return _render_patient(request, subject, refusal=f"Not randomized. {refusal}")
    return await_page(redirect("assignment", study_id), study_id)


@access(Permission.RANDOMIZE)
def decline(request: SignedInRequest, study_id: str) -> HttpResponse:
    """Log a screen failure for a reason that is not one of the criteria."""
    subject = _get_patient_or_404(request, Permission.RANDOMIZE, study_id)
    form = DeclineForm.of(request)
    if attempt(form, lambda entered: decline_patient(subject=subject, by=request.user, **entered)):
        return redirect("patient", study_id)
    context = {
        "subject": subject,
        "form": form,
        "title": "Do not randomize",
        "button": "Add to the screen failure log",
    }
    return render(request, "randomization/decide.html", context)


@access(Permission.RANDOMIZE)
def reopen(request: SignedInRequest, study_id: str) -> HttpResponse:
    """Take a patient who was declined off the screen failure log."""
    subject = _get_patient_or_404(request, Permission.RANDOMIZE, study_id)
    form = ReasonForm.of(request)
    if attempt(form, lambda entered: reopen_screening(subject=subject, by=request.user, **entered)):
        messages.success(request, "The screening is open again, as far as the criteria allow.")
        return redirect("patient", study_id)
    context = {"subject": subject, "form": form, "title": "Reopen the screening", "button": "Reopen"}
    return render(request, "randomization/decide.html", context)


def _get_patient_or_404(request: SignedInRequest, permission: Permission, study_id: str) -> Subject:
    return get_object_or_404(patients_for(request.user, permission), study_id=study_id)


def _render_screening_form(request: SignedInRequest, page: EntryPage) -> HttpResponse:
    subject = page.casebook.subject
    context = {
        "subject": subject,
        "site": subject.site,
        "eligibility": assess_screening(page.review.sheet),
        "obstacle": Enrollment.now().obstacle(subject.site),
        "readiness": Readiness.of(request.user, subject.site),
        "locked": lock_notice(),
    }
    return render(request, "randomization/screen.html", page.context() | context)


def _render_patient(request: SignedInRequest, subject: Subject, refusal: str = "") -> HttpResponse:
    if subject.enrolled_at is not None:
        knows_arm = can(request.user, Permission.VIEW_ARM, site=subject.site)
        return redirect("assignment" if knows_arm else "subject", subject.study_id)
    failure = current_failure(subject)
    # A screen failure is shown as it was when it was logged.
    casebook = Casebook(subject, now=failure.logged_at if failure else None)
    sheet = screening_sheet(casebook)
    revision = sheet.record.revision if sheet.record else None
    form_class = _confirmation_form_for(request, subject)
    context = {
        "subject": subject,
        "site": subject.site,
        "record": sheet.record,
        "blocks": blocks_of(sheet, reader=request.user),
        "eligibility": assess_screening(sheet),
        "failure": failure,
        "refusal": refusal,
        "obstacle": lock_notice() or Enrollment.now().obstacle(subject.site),
        "readiness": Readiness.of(request.user, subject.site),
        "duplicates": [] if failure else possible_duplicates(request.user, casebook),
        "may_randomize": can(request.user, Permission.RANDOMIZE, site=subject.site),
        "form": form_class(initial={"revision": revision}),
        "may_have_envelope": form_class is ConfirmationAfterFailureForm,
    }
    return render(request, "randomization/patient.html", context)
