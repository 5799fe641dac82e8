"""The pages that sign a form or a casebook, and the home page's list of casebooks to sign."""

import hashlib
from collections.abc import Sequence
from typing import Any
from uuid import uuid4

from django import forms
from django.contrib import messages
from django.db.models import Count, Exists, OuterRef
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.template.defaultfilters import pluralize
from django.urls import reverse
from django.views.decorators.debug import sensitive_post_parameters

from crfs.actions.attestations import sign
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from crfs.definitions.permissions import TO_SIGN
from crfs.models import Attestation, Dcr, Record
from crfs.selectors import slots_for
from crfs.selectors.cleaning import CleaningState
from crfs.selectors.records import end_of_study_records, signable_by, unsigned
from crfs.selectors.signings import CASEBOOK_MEANINGS, FORM_MEANING
from crfs.views.form_location import FormLocation
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, can
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.trial.selectors import subject_or_404
from hobit.web.forms import PlainForm, attempt
from regulatory.models import Task
from regulatory.readiness import delegation_obstacle

ON_HOME_PAGE = 8


class CredentialsForm(PlainForm):
    """The two things that every signature asks for."""

    username = forms.CharField(
        max_length=64, widget=forms.TextInput({"autocomplete": "off", "autocapitalize": "none"})
    )
    password = forms.CharField(strip=False, widget=forms.PasswordInput({"autocomplete": "off"}))


class SignatureForm(CredentialsForm):
    signing = forms.UUIDField(widget=forms.HiddenInput, initial=uuid4)
    seen = forms.CharField(widget=forms.HiddenInput)


@access(Permission.SIGN)
@sensitive_post_parameters("password")
def sign_form(request: SignedInRequest, instance: int, **path: str) -> HttpResponse:
    location = FormLocation.find(request, **path)
    record = location.record(instance)
    if not location.is_entered_by_user:
        raise NotAllowed("Your role may not sign this form.")
    return _sign(request, location.casebook, [record], location.address_of(record), as_casebook=False)


@access(Permission.SIGN)
@sensitive_post_parameters("password")
def sign_casebook(request: SignedInRequest, study_id: str) -> HttpResponse:
    """Sign every submitted form that is this user's to sign, except those that are locked."""
    casebook = Casebook(subject_or_404(request.user, study_id, Permission.SIGN))
    locks = CleaningState(request.user, casebook).locks
    records = (
        signable_by(request.user, casebook.catalog)
        .filter(subject=casebook.subject)
        .select_related("subject__site")
    )
    # If the whole subject is locked, keep every record, so that the refusal names the lock.
    to_sign = [record for record in records if locks.over() or not locks.over(record)]
    return _sign(request, casebook, to_sign, reverse("subject", args=[study_id]), as_casebook=True)


def home_panel(user: User) -> dict[str, Any] | None:
    """List the casebooks to sign: those that are complete, and those with a form changed since signing."""
    catalog = installed_forms()
    ended = end_of_study_records().filter(subject=OuterRef("subject"))
    was_signed = Attestation.objects.filter(record=OuterRef("pk"), kind=Attestation.Kind.SIGNED)
    waiting = unsigned(signable_by(user, catalog), catalog).filter(Exists(ended) | Exists(was_signed))
    rows = list(
        waiting.values("subject__study_id").annotate(forms=Count("pk")).order_by("subject__enrolled_at")
    )
    if not rows:
        return None
    return {"rows": rows[:ON_HOME_PAGE], "total": len(rows)}


def _sign(
    request: SignedInRequest, casebook: Casebook, records: Sequence[Record], back: str, *, as_casebook: bool
) -> HttpResponse:
    # The page carries this hash, so that nobody signs data that changed after they looked at it.
    states = sorted((record.content_hash, record.revision, record.calculated_revision) for record in records)
    seen = hashlib.sha256(str(states).encode()).hexdigest()
    form = SignatureForm.of(request, initial={"seen": seen})

    def act(entered: dict[str, Any]) -> None:
        if entered.pop("seen") != seen:
            form.data = {**request.POST.dict(), "seen": seen}
            raise Refused(
                "Nothing was signed: the data changed after you opened this page. Look at it again."
            )
        sign(records=records, as_casebook=as_casebook, by=request.user, **entered)

    if attempt(form, act):
        messages.success(request, f"Signed: {len(records)} form{pluralize(len(records))}.")
        return redirect(back)

    site = casebook.subject.site
    cleaning = CleaningState(request.user, casebook)
    slots = slots_for(request.user, casebook)
    owner = next(owner for owner, permission in TO_SIGN.items() if can(request.user, permission, site=site))
    rows = []
    drafts = 0
    for slot in slots:
        for record in slot.records:
            if record in records:
                rows.append((slot, record, cleaning.marks(record)))
            if as_casebook and not record.is_submitted:
                drafts += 1
    context = {
        "subject": casebook.subject,
        "site": site,
        "form": form,
        "back": back,
        "as_casebook": as_casebook,
        "meaning": CASEBOOK_MEANINGS[owner] if as_casebook else FORM_MEANING,
        "lock": cleaning.locks.over(None if as_casebook else records[0]),
        "obstacle": delegation_obstacle(request.user, site, Task.SIGN),
        "rows": rows,
        "drafts": drafts,
        "unresolved": sum(thread.dcr.status in Dcr.ISSUED for thread in cleaning.threads),
    }
    return render(request, "crfs/sign.html", context)
