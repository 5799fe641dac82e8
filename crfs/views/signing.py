import hashlib
from collections.abc import Sequence
from typing import Any
from uuid import uuid4

from django import forms
from django.contrib import messages
from django.db.models import Count, Exists, OuterRef
from django.http import HttpResponse
from django.shortcuts import redirect, render
from django.urls import reverse
from django.views.decorators.debug import sensitive_post_parameters

from crfs.actions.attestations import sign
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from crfs.definitions.permissions import TO_SIGN
from crfs.models import Attestation, Dcr, Record
from crfs.selectors import slots_for
from crfs.selectors.signings import CASEBOOK_MEANINGS, FORM_MEANING
from crfs.selectors.standing import Standing, endings, signable_by, unsigned
from crfs.views.place import Place
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, can
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.trial.selectors import subject_or_404
from hobit.web.forms import PlainForm, attempt

ON_HOME_PAGE = 8


class SignatureForm(PlainForm):
    username = forms.CharField(
        max_length=64, widget=forms.TextInput({"autocomplete": "off", "autocapitalize": "none"})
    )
    password = forms.CharField(strip=False, widget=forms.PasswordInput({"autocomplete": "off"}))
    signing = forms.UUIDField(widget=forms.HiddenInput, initial=uuid4)
    seen = forms.CharField(widget=forms.HiddenInput)


@access(Permission.SIGN)
@sensitive_post_parameters("password")
def sign_form(request: SignedInRequest, instance: int, **where: str) -> HttpResponse:
    place = Place.find(request, **where)
    record = place.record(instance)
    if not place.is_own:
        raise NotAllowed("Your role may not sign this form.")
    return _sign(request, place.casebook, [record], place.address_of(record), as_casebook=False)


@access(Permission.SIGN)
@sensitive_post_parameters("password")
def sign_casebook(request: SignedInRequest, study_id: str) -> HttpResponse:
    """Every submitted form that is this user's to sign, but for those that are locked."""
    casebook = Casebook(subject_or_404(request.user, study_id, Permission.SIGN))
    locks = Standing(request.user, casebook).locks
    records = (
        signable_by(request.user, casebook.catalog)
        .filter(subject=casebook.subject)
        .select_related("subject__site")
    )
    unlocked = [record for record in records if locks.over() or not locks.over(record)]
    return _sign(request, casebook, unlocked, reverse("subject", args=[study_id]), as_casebook=True)


def home_panel(user: User) -> dict[str, Any] | None:
    """A casebook is signed when it is complete, and again whenever a signed form of it changes."""
    catalog = installed_forms()
    ended = endings().filter(subject=OuterRef("subject"))
    was_signed = Attestation.objects.filter(record=OuterRef("pk"), kind=Attestation.Kind.SIGNED)
    waiting = unsigned(signable_by(user, catalog), catalog).filter(Exists(ended) | Exists(was_signed))
    rows = list(
        waiting.values("subject__study_id").annotate(forms=Count("pk")).order_by("subject__enrolled_at")
    )
    return {"rows": rows[:ON_HOME_PAGE], "total": len(rows)} if rows else None


def _sign(
    request: SignedInRequest, casebook: Casebook, records: Sequence[Record], back: str, *, as_casebook: bool
) -> HttpResponse:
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
        messages.success(request, f"Signed: {len(records)} form{'' if len(records) == 1 else 's'}.")
        return redirect(back)
    standing, slots = Standing(request.user, casebook), slots_for(request.user, casebook)
    owner = next(each for each in TO_SIGN if can(request.user, TO_SIGN[each], site=casebook.subject.site))
    context = {
        "subject": casebook.subject,
        "site": casebook.subject.site,
        "form": form,
        "back": back,
        "as_casebook": as_casebook,
        "meaning": CASEBOOK_MEANINGS[owner] if as_casebook else FORM_MEANING,
        "lock": standing.locks.over(None if as_casebook else records[0]),
        "rows": [
            (slot, each, standing.marks(each)) for slot in slots for each in slot.records if each in records
        ],
        "drafts": as_casebook and sum(not each.is_submitted for slot in slots for each in slot.records),
        "unresolved": sum(each.dcr.status in Dcr.ISSUED for each in standing.threads),
    }
    return render(request, "crfs/sign.html", context)
