"""Raising one DCR, and its own page."""

from typing import Any
from uuid import uuid4

from django import forms
from django.contrib import messages
from django.http import Http404, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from crfs.actions.dcrs import MAX_TEXT_LENGTH, move_dcrs, raise_dcr
from crfs.casebooks.casebook import Sheet
from crfs.casebooks.catalog import installed_forms
from crfs.controls.dcr_steps import STEPS, steps_for
from crfs.display.history import changes_between
from crfs.models import Dcr
from crfs.selectors.dcrs import dcrs_for, state_of, waiting_for
from crfs.views.place import Place
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.web.forms import PlainForm, attempt


class RaiseForm(PlainForm):
    text = forms.CharField(
        label="What should be clarified?",
        max_length=MAX_TEXT_LENGTH,
        widget=forms.Textarea({"rows": 4, "autofocus": True}),
    )
    request_key = forms.UUIDField(widget=forms.HiddenInput, initial=uuid4)


@access(Permission.RAISE_DCRS)
def raise_on(request: SignedInRequest, **where: str) -> HttpResponse:
    place, key, number = (
        Place.find(request, **where),
        request.GET.get("key", ""),
        request.GET.get("instance", "1"),
    )
    record = next((each for each in place.records if str(each.instance) == number), None)
    casebook, form = place.casebook, RaiseForm.of(request)
    sheet = casebook.sheet_of(record) if record else Sheet(casebook, place.visit.name, place.form, {})
    if (label := sheet.label_of(key)) is None:
        raise Http404
    back = place.address_of(record) if record else place.address
    place_details: dict[str, Any] = {
        "visit": place.visit.name,
        "form": place.form.name,
        "instance": place.instance_of(record),
        "key": key,
    }
    if attempt(
        form, lambda entered: raise_dcr(subject=casebook.subject, by=request.user, **place_details, **entered)
    ):
        messages.success(request, f"The request has gone to the {place.form.owner}.")
        return redirect(back)
    shown = [(sheet.describe(cell), sheet.text(cell)) for cell in sheet.cells_under(key)] if key else []
    context = {"raise_form": form, "label": label, "shown": shown, "back": back}
    return render(request, "crfs/raise_dcr.html", place.context(record) | context)


@access(Permission.VIEW_DCRS)
def dcr(request: SignedInRequest, code: str) -> HttpResponse:
    catalog, refusal = installed_forms(), ""
    found = get_object_or_404(dcrs_for(request.user, catalog), code=code)
    if request.method == "POST":
        refusal = take_step(request, [found])
        if not refusal:
            following = waiting_for(request.user, catalog).exclude(pk=found.pk).order_by("moved_at").first()
            return redirect(following.address if following else "dcrs")
    place = Place.find(request, found.subject.study_id, found.visit, found.form)
    record = next((each for each in place.records if each.instance == found.instance), None)
    context = {
        "dcr": found,
        "thread": found.messages.select_related("by"),
        "steps": steps_for(request.user, found, catalog),
        "changes": changes_between(place.casebook.sheet_of(record), found.values_when_raised, found.key)
        if record
        else [],
        "seen": state_of(found, record),
        "refusal": refusal,
        "text": request.POST.get("text", ""),
    }
    return render(request, "crfs/dcr.html", place.context(record) | context)


def take_step(request: SignedInRequest, dcrs: list[Dcr]) -> str:
    """Gives the refusal, if any."""
    step, text, seen = (request.POST.get(name, "") for name in ("step", "text", "seen"))
    try:
        move_dcrs(dcrs=dcrs, step=step, text=text, seen=seen, by=request.user)
    except (Refused, NotAllowed) as refusal:
        return str(refusal)
    which = f"{dcrs[0]} is" if len(dcrs) == 1 else f"{len(dcrs)} requests are"
    messages.success(request, f"{which} now {STEPS[step].leads_to}.")
    return ""
