"""The page of one safety case, in full or blinded, with a form for each step that the user may take."""

from datetime import datetime
from typing import Any

from django.contrib import messages
from django.db.models import QuerySet
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse

from adverse_events.actions.clocks import due_at, running
from adverse_events.chain import (
    IN_MEDICAL_REVIEW,
    NOT_SERIOUS,
    STEPS,
    WITH_SAFETY_MONITOR,
    label_of,
    may_review,
    needs_ruling,
    steps_for,
)
from adverse_events.definition import SponsorsOffice, current_safety
from adverse_events.models import Case, Clock, Filing, Matter, Notice, Stage
from adverse_events.narrative import blinded_draft
from adverse_events.reporting.selectors import matters_for
from adverse_events.selectors.cases import (
    briefing_for,
    cases_for,
    may_see_report,
    sees_in_full,
    status_for,
    steps_seen_by,
)
from adverse_events.selectors.deadlines import clocks_seen_by
from adverse_events.selectors.todo import case_todo, term_for
from adverse_events.views.forms import FORMS, StepForm, TermForm
from adverse_events.views.terms import term_choices
from adverse_events.views.unsent import UnsentText, changes_in, unsent_texts
from crfs.display.printout import blocks_of
from crfs.selectors.cleaning import CleaningState
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, can
from hobit.accounts.roles import Permission, Role
from hobit.accounts.selectors import users_with_roles
from hobit.errors import Refused
from hobit.trial.study import current_study
from hobit.web import pages

# What was entered in forms that were not sent: the values by field, for each step's name.
Changes = dict[str, dict[str, Any]]


@access(Permission.VIEW_SAFETY)
def case_page(request: SignedInRequest, code: str) -> HttpResponse:
    """Show a case, and take the step whose button was pressed."""
    user = request.user
    case = get_object_or_404(cases_for(user), code=code)
    posted_step = request.POST.get("step", "")
    if posted_step in FORMS and not _has_role_for(user, case, posted_step):
        raise NotAllowed("Your role may not take this step.")
    # Read before the step is taken, because that can change what the forms start from.
    changes = _changes_by_step(request, case)
    # Without JavaScript, the Search button posts the form too.
    is_term_search = "find" in request.POST
    if posted_step not in FORMS or is_term_search:
        return _render_case(request, case, _offered_forms(user, case, changes), changes)

    changes.pop(posted_step, None)
    form = FORMS[posted_step](request.POST, prefix=posted_step)
    if not _take_step(form, case, user):
        form.forget_secrets()
        forms = _offered_forms(user, case, changes) | {posted_step: form}
        return _render_case(request, case, forms, changes)

    messages.success(request, f"{case}: {STEPS[posted_step].label.lower()}.")
    if changes:
        case.refresh_from_db()
        forms = _offered_forms(user, case, changes)
        # A redirect would drop what was typed in the other forms.
        if changes.keys() & forms.keys() or _unsent_texts(forms, changes):
            return _render_case(request, case, forms, changes)
    stays_on_case = posted_step in ("take_over", "expose", "file")
    return redirect(case.address if stays_on_case else "safety")


def _has_role_for(user: User, case: Case, step_name: str) -> bool:
    permission = STEPS[step_name].permission
    return permission is not None and can(user, permission, site=case.subject.site)


def _changes_by_step(request: SignedInRequest, case: Case) -> Changes:
    """Return what was entered in each form of the posted page, whether or not it is still offered."""
    changes = {}
    for name, form_class in FORMS.items():
        was_on_page = any(key.startswith(f"{name}-") for key in request.POST)
        if was_on_page and _has_role_for(request.user, case, name):
            untouched = form_class(prefix=name, initial=_initial_values(case, name))
            if entered := changes_in(untouched, request.POST):
                changes[name] = entered
    return changes


def _offered_forms(user: User, case: Case, changes: Changes) -> dict[str, StepForm]:
    """Return the forms of the steps on offer. They are unbound, so one that was not sent shows no error."""
    forms = {}
    for name in _steps_to_offer(user, case):
        initial = _initial_values(case, name) | changes.get(name, {})
        forms[name] = FORMS[name](prefix=name, initial=initial)
    return forms


def _unsent_texts(forms: dict[str, StepForm], changes: Changes) -> list[UnsentText]:
    """Return the text that was typed in forms that the page no longer has."""
    texts = []
    for name, entered in changes.items():
        if name not in forms:
            texts += unsent_texts(FORMS[name](prefix=name), entered)
    return texts


def _render_case(
    request: SignedInRequest, case: Case, forms: dict[str, StepForm], changes: Changes
) -> HttpResponse:
    user = request.user
    label, tone = status_for(user, case)
    report_address = reverse("safety_report_pdf", args=[case.code]) if may_see_report(user, case) else ""
    cards = [
        _form_card(request, case, name, forms[name], is_unsent=name in changes)
        for name in FORMS
        if name in forms
    ]
    clocks = list(clocks_seen_by(user, case))
    context = {
        "code": case.code,
        # Only the full page has the site. Even its time zone would tell a blinded reader something.
        "site": SponsorsOffice(),
        "term": term_for(user, case),
        "status": label,
        "tone": tone,
        "forms": cards,
        "unsent": _unsent_texts(forms, changes),
        "steps": [(label_of(step.name), step) for step in steps_seen_by(user, case)],
        "report_address": report_address,
        "clocks": clocks,
        "stopped_clocks": [deadline for deadline in clocks if deadline.stopped_at],
        "tasks": case_todo(user, case),
        "matters": _open_matters(user, case),
        "panels": pages.SAFETY_CASE.render(user, case),
    }
    if sees_in_full(user, case):
        return render(request, "adverse_events/case_in_full.html", context | _full_context(user, case))
    return render(request, "adverse_events/case_blinded.html", context | _blinded_context(user, case))


def _open_matters(user: User, case: Case) -> QuerySet[Matter]:
    """Return the case's matters whose reports are owed or were made."""
    matters = matters_for(user).filter(
        case=case, reports__clock__is_void=False, reports__clock__is_dropped=False
    )
    return matters.distinct().order_by("pk")


def _take_step(form: StepForm, case: Case, by: User) -> bool:
    """Run the form's action and return whether it succeeded. A refusal becomes an error on the form."""
    if not form.is_valid():
        return False
    try:
        form.act(case, by)
    except (Refused, NotAllowed) as refusal:
        form.add_error(None, str(refusal))
        case.refresh_from_db()
        # The page now shows the case as it is, so what was typed can be sent again.
        form.replace_posted(token=str(case.token))
        return False
    return True


def _steps_to_offer(user: User, case: Case) -> list[str]:
    names = steps_for(user, case)
    if "code" in names and needs_ruling(case):
        names.remove("code")
    if (
        "close" in names
        and case.stage == Stage.CLOSED
        and not running(case, Clock.Kind.COMPLETION, Clock.Kind.CAUSALITY)
    ):
        names.remove("close")
    return names


def _initial_values(case: Case, step_name: str) -> dict[str, Any]:
    initial = {
        "token": case.token,
        # The blinded narrative never starts from the site's own, which may reveal the arm.
        "narrative": case.briefing.get("narrative"),
    }
    if step_name == "forward" and not initial["narrative"]:
        initial["narrative"] = blinded_draft(case.sheet())
    if step_name == "notify":
        initial["text"] = _draft_notice(case)
    return initial


def _draft_notice(case: Case) -> str | None:
    decision = case.steps.filter(name="decide").last()
    if decision is None:
        return None
    return (
        f"An adverse event in {current_study().trial.name} has been reviewed: {case.briefing['term']}.\n"
        f"Study device: {current_safety().device}.\n"
        f"Adjudication: {case.ruling}.\n\n{case.briefing['narrative']}\n\n"
        f"The executive committee's decision: {decision.summary}. {decision.text}\n\n"
        "Please submit this notice to your IRB, and record the date."
    )


def _form_card(
    request: SignedInRequest, case: Case, name: str, form: StepForm, *, is_unsent: bool
) -> dict[str, Any]:
    """Return what step_forms.html needs to show one step's form."""
    was_used = form.is_bound or is_unsent or request.POST.get("find") == name
    is_open = was_used or _is_usual_next_step(case, name, form)
    card = {"name": name, "form": form, "is_open": is_open, "is_unsent": is_unsent}
    if isinstance(form, TermForm):
        query = _posted_query(request, name)
        if query is None:
            query = term_for(request.user, case)
        chosen_key = form["term"].value() or ""
        card["has_term_search"] = True
        card["query"] = query
        card |= term_choices(query, chosen_key)
        # The template shows the terms as radio buttons, in place of this hidden field.
        del form.fields["term"]
    return card


def _posted_query(request: SignedInRequest, step_name: str) -> str | None:
    """Return what was in this step's search box. Each `q` comes with a `q_for` that names its step."""
    queries = request.POST.getlist("q")
    step_names = request.POST.getlist("q_for")
    if len(queries) == len(step_names):
        return dict(zip(step_names, queries, strict=True)).get(step_name)
    return request.POST.get("q") if request.POST.get("step") == step_name else None


def _is_usual_next_step(case: Case, name: str, form: StepForm) -> bool:
    if name == "forward" and case.stage in NOT_SERIOUS:
        return False
    # These two have been taken already, and are offered again only to correct them.
    if name == "code" and case.stage == Stage.CODED:
        return False
    if name == "expose" and case.filing == Filing.NOT_EXPOSED:
        return False
    return form.is_usual


def _full_context(user: User, case: Case) -> dict[str, Any]:
    sheet = case.sheet()
    record = case.record
    subject = case.subject
    return {
        "case": case,
        "subject": subject,
        "site": subject.site,
        "arm_route": "treatment" if current_study().treatment else "assignment",
        "briefing": case.briefing,
        "event_address": reverse(
            "record", args=[subject.study_id, record.visit, record.form, record.instance]
        ),
        "may_edit": can(user, Permission.ENTER_SITE_FORMS, site=subject.site),
        "blocks": blocks_of(sheet, reader=user),
        "marks": CleaningState(user, sheet.casebook, visit=record.visit, form=record.form).marks(record),
        "arm": current_study().arm(subject.assignment.arm),
        "missing_answers": case.missing_answers if running(case, Clock.Kind.COMPLETION) else [],
        "lacks_medical_monitor": case.stage in IN_MEDICAL_REVIEW
        and not users_with_roles(Role.MEDICAL_MONITOR),
        "would_be_due": _possible_filing_deadline(case),
        "receipts": _receipts(case) if can(user, Permission.VIEW_ARM) else [],
    }


def _possible_filing_deadline(case: Case) -> datetime | None:
    """Return when an expedited report would be due, for a case that has yet to be adjudicated."""
    is_in_review = case.stage in IN_MEDICAL_REVIEW or case.stage in WITH_SAFETY_MONITOR
    if not is_in_review or case.filing != Filing.NOT_NEEDED or case.first_notice_at is None:
        return None
    return due_at(Clock.Kind.FILING, case.first_notice_at)


def _blinded_context(user: User, case: Case) -> dict[str, Any]:
    """Return what a blinded reader sees. The case is left out, so that no template can reach its subject."""
    briefing = briefing_for(user, case)
    if can(user, Permission.ADJUDICATE_EVENTS):
        may_act = case.stage in WITH_SAFETY_MONITOR and may_review(user, case)
        return {"briefing": briefing, "is_idle": not may_act}
    return {"briefing": briefing, "ruling": case.ruling, "receipts": _receipts(case)}


def _receipts(case: Case) -> QuerySet[Notice]:
    return case.notices.select_related("site").prefetch_related("clocks")
