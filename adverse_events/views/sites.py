"""The pages on which a site answers a safety notice or a possible unreported event."""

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
from adverse_events.views.lists import new_event_address
from crfs.casebooks.casebook import Casebook
from crfs.controls.locks import Locks
from crfs.entry.dates import DayField
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.web.forms import PlainForm, ReasonField, attempt
from hobit.web.identifier_warning import WarnsOfIdentifiers


class ReceiptForm(PlainForm):
    submitted_on = DayField(label="Date submitted to the IRB")
    reference = forms.CharField(label="The IRB's reference", max_length=200, required=False)


class ExplanationForm(WarnsOfIdentifiers, PlainForm):
    reason = ReasonField(label="Or say why there is no event to report")


@access(Permission.VIEW_ARM)
def notice_page(request: SignedInRequest, code: str) -> HttpResponse:
    """Show a notice and take its IRB receipt. The case is not shown, since it may be another site's."""
    notice = get_object_or_404(notices_for(request.user), code=code)
    initial = {"submitted_on": notice.submitted_on, "reference": notice.reference}
    form = ReceiptForm.of(request, initial=initial)
    if attempt(form, lambda entered: record_receipt(notice=notice, by=request.user, **entered)):
        messages.success(request, f"{notice}: the submission is recorded.")
        return redirect("safety")
    may_record = can(request.user, Permission.ENTER_SITE_FORMS, site=notice.site)
    context = {
        "notice": notice,
        "form": form if may_record else None,
        "clocks": notice.clocks.filter(is_void=False),
    }
    return render(request, "adverse_events/notice.html", context)


@access(Permission.VIEW_ARM)
def prompt_page(request: SignedInRequest, code: str) -> HttpResponse:
    """Show a possible unreported event, which the site either reports or explains."""
    prompt = get_object_or_404(prompts_for(request.user), code=code)
    form = ExplanationForm.of(request)
    if attempt(form, lambda entered: explain_prompt(prompt=prompt, by=request.user, **entered)):
        messages.success(request, "The explanation is recorded.")
        return redirect("safety")
    subject = prompt.subject
    is_death = prompt.key == DEATH
    may_answer = can(request.user, Permission.ENTER_SITE_FORMS, site=subject.site) and not prompt.cleared_at
    # A death cannot be explained away. A form that was sent comes back anyway, to show why it was refused.
    shows_form = form.is_bound or (may_answer and not is_death)
    casebook = Casebook(subject, submitted_only=True)
    context = {
        "prompt": prompt,
        "subject": subject,
        "site": subject.site,
        "clocks": prompt.clocks.filter(stopped_at=None),
        "report_address": new_event_address(casebook) if may_answer else None,
        "form": form if shows_form else None,
        "lock": Locks(subject).against_entry(FORM, None),
        "is_death": is_death,
        "is_flag": is_flag(prompt.key),
        "answers": answers_behind(prompt, casebook) if is_flag(prompt.key) else [],
    }
    return render(request, "adverse_events/prompt.html", context)
