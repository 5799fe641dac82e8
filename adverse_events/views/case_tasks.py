"""The pages of a case's tasks: signing its causality, following it up, and carrying out its decision."""

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.debug import sensitive_post_parameters

from adverse_events.actions import clocks, decisions, site_tasks
from adverse_events.event_form import answer_of
from adverse_events.models import DECISIONS, Case, Clock
from adverse_events.selectors.cases import cases_for
from adverse_events.views.forms import text_area
from crfs.views.signing import CredentialsForm
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.web.forms import PlainForm, attempt
from hobit.web.identifier_warning import WarnsOfIdentifiers
from regulatory.models import Task
from regulatory.readiness import delegation_obstacle


class CausalityForm(CredentialsForm):
    revision = forms.IntegerField(widget=forms.HiddenInput)


class UnchangedForm(WarnsOfIdentifiers, PlainForm):
    deadline = forms.IntegerField(widget=forms.HiddenInput)
    text = text_area("What was checked", required=False)


class DecisionForm(WarnsOfIdentifiers, PlainForm):
    decision = forms.CharField(widget=forms.HiddenInput)
    text = text_area(
        "Note",
        required=False,
        help_text="A protocol amendment needs its reference, and a referral its reason.",
    )


@access(Permission.SIGN_SITE_FORMS)
@sensitive_post_parameters("password")
def sign_causality(request: SignedInRequest, code: str) -> HttpResponse:
    """Show the investigator the answers on causality, and take their signature."""
    case = _own_case(request, code, Permission.SIGN_SITE_FORMS)
    form = CausalityForm.of(request, initial={"revision": case.record.revision})
    if attempt(form, lambda entered: site_tasks.sign_causality(case=case, by=request.user, **entered)):
        messages.success(request, f"{case}: the causality is signed.")
        return redirect(case.address)
    if form.is_bound:
        # The page now shows the answers as they are, so it is those that the next attempt signs.
        case.refresh_from_db()
        form.data = {**dict(form.data.items()), "revision": case.record.revision}
    sheet = case.sheet()
    context = {
        "form": form,
        "deadline": clocks.running(case, Clock.Kind.CAUSALITY),
        "answers": site_tasks.causality_answers(sheet),
        "narrative": answer_of(sheet, "ae_narrative")[1],
        "lacking": site_tasks.opinions_lacking(sheet),
        "obstacle": delegation_obstacle(request.user, case.subject.site, Task.SIGN),
        "meaning": site_tasks.CAUSALITY_MEANING,
    }
    return render(request, "adverse_events/causality.html", context | _about(case))


@access(Permission.ENTER_SITE_FORMS)
def follow_up(request: SignedInRequest, code: str) -> HttpResponse:
    """Ask the site for news of an unresolved event."""
    case = _own_case(request, code, Permission.ENTER_SITE_FORMS)
    deadline = clocks.running(case, Clock.Kind.FOLLOW_UP)
    form = UnchangedForm.of(request, initial={"deadline": deadline.pk if deadline else None})
    if attempt(form, lambda entered: site_tasks.confirm_unchanged(case=case, by=request.user, **entered)):
        messages.success(request, f"{case}: the follow-up is recorded.")
        return redirect("safety")
    sheet = case.sheet()
    context = {
        "form": form,
        "deadline": deadline,
        "answers": [answer_of(sheet, name) for name in ("ae_term", "ae_onset_at", "ae_outcome")],
        "status": sheet.casebook.status,
    }
    return render(request, "adverse_events/follow_up.html", context | _about(case))


@access(Permission.MANAGE_ENROLLMENT)
def carry_out(request: SignedInRequest, code: str) -> HttpResponse:
    """Say what confirming the committee's decision will do, and do it."""
    case = get_object_or_404(cases_for(request.user), code=code)
    form = DecisionForm.of(request, initial={"decision": case.pending_decision})
    is_referral = "refer_back" in request.POST
    act = decisions.refer_back if is_referral else decisions.carry_out
    if attempt(form, lambda entered: act(case=case, by=request.user, **entered)):
        outcome = "goes back to the committee" if is_referral else "is carried out"
        messages.success(request, f"{case}: the decision {outcome}.")
        return redirect(case.address)
    context = {
        "code": case.code,
        "case_address": case.address,
        "form": form,
        "decision": DECISIONS.get(case.pending_decision),
        "effect": decisions.EFFECTS.get(case.pending_decision),
        "decided": case.steps.filter(name="decide").select_related("by").last(),
        "deadline": clocks.running(case, Clock.Kind.ACTION, Clock.Kind.AMENDMENT),
    }
    return render(request, "adverse_events/carry_out.html", context)


def _own_case(request: SignedInRequest, code: str, permission: Permission) -> Case:
    case = get_object_or_404(cases_for(request.user), code=code)
    require(request.user, permission, site=case.subject.site)
    return case


def _about(case: Case) -> dict[str, object]:
    record = case.record
    subject = case.subject
    return {
        "code": case.code,
        "case_address": case.address,
        "subject": subject,
        "event_address": reverse(
            "record", args=[subject.study_id, record.visit, record.form, record.instance]
        ),
    }
