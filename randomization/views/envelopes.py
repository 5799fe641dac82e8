"""The pages that issue, print, record and void emergency envelopes."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any
from uuid import UUID, uuid4

from django import forms
from django.contrib import messages
from django.db.models import Q
from django.http import Http404, HttpResponse, HttpResponseNotAllowed
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse

from crfs.actions import Entry
from crfs.casebooks.casebook import Casebook, Sheet
from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.documents.pdf import render_pdf
from hobit.errors import Refused
from hobit.liveness.failed_randomizations import record_failure
from hobit.trial.models import Site, Subject
from hobit.trial.selectors import patients_for, sites_for
from hobit.trial.study import current_study
from hobit.web.downloads import download
from hobit.web.forms import PlainForm, ReasonField, attempt
from hobit.web.pdf_views import makes_pdf
from randomization.actions import envelopes as actions
from randomization.actions.replacements import envelopes_to_send, mark_sent, numbers_of, unsent_replacements
from randomization.eligibility import assess
from randomization.envelope_stock import stocks_of
from randomization.models import Assignment, Envelope, EnvelopeReplacement
from randomization.selectors import envelopes_for, screening_casebooks, screening_log_details
from randomization.state import Enrollment, lock_notice
from randomization.views.instants import InstantForm
from randomization.views.receipts import never_arrived, stop_awaiting
from randomization.views.screening import renewing_key, screening_entry_page
from regulatory.readiness import Readiness

# A site is offered the patients whom it screened this recently.
RECENTLY = timedelta(days=7)


class IssueForm(PlainForm):
    site = forms.ModelChoiceField(Site.objects.all(), empty_label="Choose a site")
    count = forms.IntegerField(
        label="Number of envelopes", min_value=1, max_value=actions.MAX_BATCH, initial=3
    )
    batch = forms.UUIDField(widget=forms.HiddenInput, initial=uuid4)


class VoidForm(PlainForm):
    reason = ReasonField(help_text="Do not name the treatment inside.")


class OpeningForm(InstantForm):
    """Asks which envelope was opened, and when."""

    # Its inputs share a page with the screening form's.
    prefix = "envelope"
    field_order = ["number", "code", "day", "time", "fold", "confirmed"]

    number = forms.IntegerField(label="Envelope number", min_value=1, max_value=1_000_000)
    code = forms.CharField(label="Code printed inside", max_length=20)
    day = forms.CharField(label="Date of opening", max_length=40, widget=forms.TextInput({"type": "date"}))
    time = forms.CharField(label="Time of opening", max_length=40)
    confirmed = forms.BooleanField(
        label="I have checked again, and this is what happened", required=False, widget=forms.HiddenInput
    )

    def __init__(self, *args: Any, site: Site, **options: Any) -> None:
        super().__init__(*args, **options)
        self.site = site
        self.fields["time"].help_text = f"24-hour clock, {site.time_zone}."

    @contextmanager
    def asking_to_confirm(self) -> Iterator[None]:
        """Show the hidden confirmation checkbox if the action inside asks for confirmation."""
        try:
            yield
        except actions.NeedsConfirmation:
            self.fields["confirmed"].widget = forms.CheckboxInput()
            raise

    def clean(self) -> dict[str, Any]:
        self.read_instant("opened_at", self.site.zone)
        return self.cleaned_data


@access(Permission.MANAGE_ENVELOPES)
def envelopes(request: SignedInRequest) -> HttpResponse:
    """List every site's envelopes by batch, and issue more."""
    form = IssueForm.of(request)
    if attempt(form, lambda entered: actions.issue_envelopes(by=request.user, **entered)):
        messages.success(
            request, f"Issued to {form.cleaned_data['site']}. Download the PDF, then print and seal them."
        )
        return redirect("envelopes")
    issued = envelopes_for(request.user, Permission.MANAGE_ENVELOPES).order_by("-issued_at", "site", "number")
    batches: dict[UUID, list[Envelope]] = {}
    for envelope in issued:
        batches.setdefault(envelope.batch, []).append(envelope)
    context = {
        "form": form,
        "batches": list(batches.values()),
        "printable": {envelope.batch for envelope in issued if envelope.voided_at is None},
        "unsent": set(unsent_replacements().values_list("batch", flat=True)),
    }
    return render(request, "randomization/envelopes.html", context)


@access(Permission.MANAGE_ENVELOPES)
@makes_pdf
def envelopes_pdf(request: SignedInRequest, batch: UUID) -> HttpResponse:
    """Print a batch, less any envelope that is void."""
    if not envelopes_for(request.user, Permission.MANAGE_ENVELOPES).filter(batch=batch).exists():
        raise Http404
    try:
        issued = envelopes_to_send(batch)
    except Refused as refusal:
        return _void_batch_page(request, refusal)
    site = issued[0].site
    study = current_study()
    context = {
        "site": site,
        "envelopes": [(envelope, study.arm(envelope.arm)) for envelope in issued],
        "criteria": study.screening.criteria,
    }
    pdf = render_pdf("randomization/envelopes_pdf.html", context)
    name = f"envelopes-site-{site.number}-{issued[0].number}-to-{issued[-1].number}.pdf"
    return download(request, pdf, name)


@access(Permission.MANAGE_ENVELOPES)
def envelopes_sent(request: SignedInRequest, batch: UUID) -> HttpResponse:
    """Take the statistician's word that a batch of replacements is on its way."""
    replacement = get_object_or_404(EnvelopeReplacement, batch=batch)
    form = PlainForm.of(request)
    try:
        if form.is_valid():
            sent = mark_sent(replacement=replacement, by=request.user)
            messages.success(request, f"Marked as sent to {replacement.site}: {numbers_of(sent)}.")
            return redirect("home")
        numbers = numbers_of(envelopes_to_send(batch))
    except Refused as refusal:
        return _void_batch_page(request, refusal)
    context = {"replacement": replacement, "numbers": numbers, "form": form, "back": reverse("home")}
    return render(request, "randomization/envelopes_sent.html", context)


def _void_batch_page(request: SignedInRequest, refusal: Refused) -> HttpResponse:
    return render(request, "randomization/void_batch.html", {"reason": str(refusal)}, status=409)


def void_panel(user: User) -> dict[str, Any] | None:
    """Warn on a site's home page that an order has voided its envelopes."""
    stocks = stocks_of(envelopes_for(user, Permission.RANDOMIZE))
    affected = [stock for stock in stocks if stock.to_destroy]
    return {"stocks": affected} if affected else None


def replacements_panel(user: User) -> dict[str, Any] | None:
    """List on the home page the replacement envelopes that are still to be printed and sent."""
    replacements = list(unsent_replacements())
    return {"replacements": replacements, "now": clock.now()} if replacements else None


@access(Permission.RANDOMIZE)
def site_envelopes(request: SignedInRequest, site_number: int) -> HttpResponse:
    """List a site's envelopes, and the recent patients for whom one may have been opened."""
    site = get_object_or_404(sites_for(request.user, Permission.RANDOMIZE), number=site_number)
    patients = patients_for(request.user, Permission.RANDOMIZE).filter(site=site)
    patients = patients.filter(Q(enrolled_at=None) | Q(is_arm_unseen=True))
    recent = patients.filter(screened_at__gte=clock.now() - RECENTLY).order_by("-screened_at")
    issued = envelopes_for(request.user, Permission.RANDOMIZE).filter(site=site)
    context = {
        "site": site,
        "stock": next(iter(stocks_of(issued)), None),
        "reasons_not_to_open": _reasons_not_to_open(request.user, site),
        "envelopes": issued,
        "patients": [
            (casebook.subject, screening_log_details(casebook)) for casebook in screening_casebooks(recent)
        ],
    }
    return render(request, "randomization/site_envelopes.html", context)


def _reasons_not_to_open(user: User, site: Site) -> list[str]:
    """Return every reason why nobody at the site may open an envelope now."""
    reasons = Enrollment.now().closures(site)
    if locked := lock_notice():
        reasons.append(locked)
    readiness = Readiness.of(user, site)
    if not readiness.site_is_active:
        reasons.append(f"{site} is not active.")
    if readiness.approval.stops_randomization:
        reasons.append(readiness.approval.obstacle)
    return reasons


@access(Permission.RANDOMIZE)
def record_for_new_patient(request: SignedInRequest, site_number: int) -> HttpResponse:
    """Take the screening data and the opened envelope of a patient who was never entered."""
    site = get_object_or_404(sites_for(request.user, Permission.RANDOMIZE), number=site_number)
    page = screening_entry_page(request, Casebook(Subject(site=site)))
    opening = OpeningForm.of(request, site=site)

    def record(entry: Entry, reason: str) -> Assignment:
        if not opening.is_valid():
            raise Refused("Check the envelope's details.")
        with renewing_key(page), opening.asking_to_confirm():
            return actions.record_envelope_for_new_patient(
                site=site, request_key=page.request_key, entry=entry, by=request.user, **opening.cleaned_data
            )

    assignment = page.save(record)
    if assignment:
        return redirect("assignment", assignment.subject.study_id)

    # Eligibility is shown as it was at the opening, or as it is now until that time has been entered.
    typed = page.review.sheet
    opened_at = opening.cleaned_data["opened_at"] if opening.is_valid() else None
    at_opening = Sheet(Casebook(Subject(site=site), now=opened_at), typed.visit, typed.form, typed.values)
    context = {"site": site, "opening": opening, "eligibility": assess(at_opening), "locked": lock_notice()}
    return render(request, "randomization/screen.html", page.context() | context)


@access(Permission.RANDOMIZE)
def record_for_patient(request: SignedInRequest, study_id: str) -> HttpResponse:
    subject = get_object_or_404(patients_for(request.user, Permission.RANDOMIZE), study_id=study_id)
    form = OpeningForm.of(request, site=subject.site)

    def record(entered: dict[str, Any]) -> None:
        with form.asking_to_confirm():
            page_was_lost = never_arrived(request, study_id)
            actions.record_envelope(subject=subject, never_arrived=page_was_lost, by=request.user, **entered)

    if attempt(form, record):
        return stop_awaiting(redirect("assignment", study_id), study_id)
    context = {
        "subject": subject,
        "form": form,
        "details": screening_log_details(Casebook(subject)),
        "title": "Record an opened envelope",
        "button": "Record the envelope",
    }
    return render(request, "randomization/decide.html", context)


@access(Permission.RANDOMIZE)
def void_at_site(request: SignedInRequest, site_number: int, number: int) -> HttpResponse:
    return _void(request, Permission.RANDOMIZE, site_number, number, redirect("site_envelopes", site_number))


@access(Permission.MANAGE_ENVELOPES)
def void_centrally(request: SignedInRequest, site_number: int, number: int) -> HttpResponse:
    return _void(request, Permission.MANAGE_ENVELOPES, site_number, number, redirect("envelopes"))


def _void(
    request: SignedInRequest,
    permission: Permission,
    site_number: int,
    number: int,
    redirect_back: HttpResponse,
) -> HttpResponse:
    """Show the form that voids an envelope. `redirect_back` is the answer once that is done."""
    envelope = get_object_or_404(
        envelopes_for(request.user, permission), site__number=site_number, number=number
    )
    form = VoidForm.of(request)
    if attempt(form, lambda entered: actions.void_envelope(envelope=envelope, by=request.user, **entered)):
        messages.success(request, f"Envelope {number} of {envelope.site} is void.")
        return redirect_back
    context = {"site": envelope.site, "number": number, "form": form, "back": redirect_back["Location"]}
    return render(request, "randomization/void_envelope.html", context)


@access(Permission.RANDOMIZE)
def note_envelope_advice(request: SignedInRequest, study_id: str) -> HttpResponse:
    """Hear from randomize.js that it told its user to open an envelope, while the server was out of reach."""
    subject = get_object_or_404(patients_for(request.user, Permission.RANDOMIZE), study_id=study_id)
    if request.method != "POST":
        return HttpResponseNotAllowed(["POST"])
    record_failure(request, subject.study_id, was_last_try=True)
    return HttpResponse(status=204)
