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
from crfs.views.form_location import FormLocation
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.web.forms import PlainForm, attempt
from hobit.web.identifier_warning import CONFIRMATION, WarnsOfIdentifiers


class RaiseForm(WarnsOfIdentifiers, PlainForm):
    text = forms.CharField(
        label="What should be clarified?",
        max_length=MAX_TEXT_LENGTH,
        widget=forms.Textarea({"rows": 4, "autofocus": True}),
    )
    request_key = forms.UUIDField(widget=forms.HiddenInput, initial=uuid4)


class MessageForm(WarnsOfIdentifiers, PlainForm):
    """The message that goes with a step. The action checks everything else about it."""

    text = forms.Field(required=False)


@access(Permission.RAISE_DCRS)
def raise_on(request: SignedInRequest, **path: str) -> HttpResponse:
    """Raise a DCR on the cell or row that `?key=` names, or on the whole form."""
    location = FormLocation.find(request, **path)
    casebook = location.casebook
    key = request.GET.get("key", "")
    records_by_instance = {str(record.instance): record for record in location.records}
    record = records_by_instance.get(request.GET.get("instance", "1"))
    if record:
        sheet = casebook.sheet_of(record)
        back = location.address_of(record)
    else:
        sheet = Sheet(casebook, location.visit.name, location.form, {})
        back = location.address
    label = sheet.label_of(key)
    if label is None:
        raise Http404

    def act(entered: dict[str, Any]) -> None:
        raise_dcr(
            subject=casebook.subject,
            visit=location.visit.name,
            form=location.form.name,
            instance=location.instance_of(record),
            key=key,
            by=request.user,
            **entered,
        )

    form = RaiseForm.of(request)
    if attempt(form, act):
        messages.success(request, f"The DCR was sent to the {location.form.owner}.")
        return redirect(back)
    cells = sheet.cells_under(key) if key else []
    shown = [(sheet.describe(cell), sheet.text(cell)) for cell in cells]
    context = {"raise_form": form, "label": label, "shown": shown, "back": back}
    return render(request, "crfs/raise_dcr.html", location.context(record) | context)


@access(Permission.VIEW_DCRS)
def dcr_detail(request: SignedInRequest, code: str) -> HttpResponse:
    """Show one DCR. After a step is taken, go on to the next DCR that waits for this user."""
    catalog = installed_forms()
    dcr = get_object_or_404(dcrs_for(request.user, catalog), code=code)
    refusal = ""
    if request.method == "POST":
        refusal = take_step(request, [dcr])
        if not refusal:
            next_dcr = waiting_for(request.user, catalog).exclude(pk=dcr.pk).order_by("moved_at").first()
            return redirect(next_dcr.address if next_dcr else "dcrs")

    location = FormLocation.find(request, dcr.subject.study_id, dcr.visit, dcr.form)
    record = next((record for record in location.records if record.instance == dcr.instance), None)
    changes = []
    if record:
        changes = changes_between(location.casebook.sheet_of(record), dcr.values_when_raised, dcr.key)
    context = {
        "dcr": dcr,
        "thread": dcr.messages.select_related("by"),
        "steps": steps_for(request.user, dcr, catalog),
        "changes": changes,
        "seen": state_of(dcr, record),
        "refusal": refusal,
        "confirmation": confirmation_box(request),
        "text": request.POST.get("text", ""),
    }
    return render(request, "crfs/dcr.html", location.context(record) | context)


def confirmation_box(request: SignedInRequest) -> forms.BoundField | None:
    """Return the checkbox that confirms the suspect words of a posted message, if it has any."""
    message_form = MessageForm.of(request)
    message_form.full_clean()
    return message_form[CONFIRMATION] if CONFIRMATION in message_form.fields else None


def take_step(request: SignedInRequest, dcrs: list[Dcr]) -> str:
    """Take the posted step with these DCRs. Return why it was refused, or an empty string if it was not."""
    step = request.POST.get("step", "")
    text = request.POST.get("text", "")
    seen = request.POST.get("seen", "")
    message_form = MessageForm(request.POST)
    if not message_form.is_valid():
        return str(message_form.errors["text"][0])
    try:
        move_dcrs(dcrs=dcrs, step=step, text=text, seen=seen, by=request.user)
    except (Refused, NotAllowed) as refusal:
        return str(refusal)
    which = f"{dcrs[0]} is" if len(dcrs) == 1 else f"{len(dcrs)} DCRs are"
    messages.success(request, f"{which} now {STEPS[step].leads_to.label.lower()}.")
    return ""
