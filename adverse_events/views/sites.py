"""A site's notices and prompts."""

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from adverse_events.actions.notices import record_receipt
from adverse_events.actions.prompts import explain_prompt
from adverse_events.definition import FORM
from adverse_events.flags import answers_behind, is_flag
from adverse_events.selectors.cases import notices_for, prompts_for
from adverse_events.unreported import DEATH
from adverse_events.views.lists import report_address
from crfs.casebooks.casebook import Casebook
from crfs.controls.locks import Locks
from crfs.entry.dates import DayField
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.web.forms import PlainForm, ReasonField, attempt


class ReceiptForm(PlainForm):
    submitted_on = DayField(label="Date submitted to the IRB")
    reference = forms.CharField(label="The IRB's reference", max_length=200, required=False)


class ExplanationForm(PlainForm):
    reason = ReasonField(label="Or say why there is no event to report")


@access(Permission.VIEW_ARM)
def notice(request: SignedInRequest, code: str) -> HttpResponse:
    """The text alone: the case behind it may be another site's."""
    found = get_object_or_404(notices_for(request.user), code=code)
    form = ReceiptForm.of(request, initial={"submitted_on": found.submitted_on, "reference": found.reference})
    if attempt(form, lambda entered: record_receipt(notice=found, by=request.user, **entered)):
        messages.success(request, f"{found}: the submission is recorded.")
        return redirect("safety")
    may_record = can(request.user, Permission.ENTER_SITE_FORMS, site=found.site)
    return render(
        request, "adverse_events/notice.html", {"notice": found, "form": form if may_record else None}
    )


@access(Permission.VIEW_ARM)
def prompt(request: SignedInRequest, code: str) -> HttpResponse:
    found, form = get_object_or_404(prompts_for(request.user), code=code), ExplanationForm.of(request)
    if attempt(form, lambda entered: explain_prompt(prompt=found, by=request.user, **entered)):
        messages.success(request, "The explanation is recorded.")
        return redirect("safety")
    is_theirs = (
        can(request.user, Permission.ENTER_SITE_FORMS, site=found.subject.site) and not found.cleared_at
    )
    casebook = Casebook(found.subject, submitted_only=True)
    context = {
        "prompt": found,
        "subject": found.subject,
        "site": found.subject.site,
        "clocks": found.clocks.filter(stopped_at=None),
        "report_address": is_theirs and report_address(casebook),
        "form": form if form.is_bound or (is_theirs and found.key != DEATH) else None,
        "lock": Locks(found.subject).against_entry(FORM, None),
        "is_death": found.key == DEATH,
        "is_flag": is_flag(found.key),
        "answers": answers_behind(found, casebook) if is_flag(found.key) else [],
    }
    return render(request, "adverse_events/prompt.html", context)
