from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse

from adverse_events.actions.clocks import due_at
from adverse_events.chain import (
    IN_MEDICAL_REVIEW,
    NOT_SERIOUS,
    STEPS,
    WITH_SAFETY_MONITOR,
    may_review,
    needs_ruling,
    steps_for,
)
from adverse_events.coding.selectors import find_term, search_terms
from adverse_events.models import Case, Clock, Filing, Stage
from adverse_events.selectors.cases import (
    briefing_for,
    cases_for,
    may_see_report,
    sees_in_full,
    status_for,
    steps_seen_by,
)
from adverse_events.selectors.work import term_for
from adverse_events.views.forms import FORMS, StepForm, TermForm
from crfs.display.printout import blocks_of
from crfs.selectors.standing import Standing
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, can
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.trial.study import current_study


@access(Permission.VIEW_SAFETY)
def case(request: SignedInRequest, code: str) -> HttpResponse:
    user = request.user
    found, sent = get_object_or_404(cases_for(user), code=code), request.POST.get("step", "")
    forms = {name: FORMS[name](prefix=name, initial=_initial(found, name)) for name in _offered(user, found)}
    if sent in FORMS:
        permission = STEPS[sent].permission
        if permission is None or not can(user, permission, site=found.subject.site):
            raise NotAllowed("Your role may not take this step.")
        form = forms[sent] = FORMS[sent](request.POST, prefix=sent)
        if "find" not in request.POST and _take(form, found, user):
            messages.success(request, f"{found}: {STEPS[sent].label.lower()}.")
            return redirect(found.address if sent in ("take_over", "expose") else "safety")
    label, tone = status_for(user, found)
    context = {
        "code": found.code,
        "site": None,
        "term": term_for(user, found),
        "status": label,
        "tone": tone,
        "forms": [_card(request, found, name, forms[name]) for name in FORMS if name in forms],
        "steps": [(STEPS[each.name].label, each) for each in steps_seen_by(user, found)],
        "report_address": reverse("safety_report_pdf", args=[code]) if may_see_report(user, found) else "",
    }
    if sees_in_full(user, found):
        return render(request, "adverse_events/case_in_full.html", context | _in_full(user, found))
    return render(request, "adverse_events/case_blinded.html", context | _blinded(user, found))


@access(Permission.REVIEW_EVENTS)
def terms(request: SignedInRequest) -> HttpResponse:
    name = request.GET.get("step", "")
    found = _terms_for(request.GET.get("q", ""), request.GET.get(f"{name}-term", ""))
    return render(request, "adverse_events/terms.html", {"name": name} | found)


def _terms_for(words: str, chosen_key: str) -> dict[str, Any]:
    """A term that is chosen already stays, whatever the search finds."""
    chosen = find_term(chosen_key)
    others = [each for each in search_terms(words) if each != chosen]
    return {"chosen": chosen, "terms": [chosen, *others] if chosen else others}


def _take(form: StepForm, case: Case, by: User) -> bool:
    if not form.is_valid():
        return False
    try:
        form.act(case, by)
    except (Refused, NotAllowed) as refusal:
        form.add_error(None, str(refusal))
        case.refresh_from_db()
        # The page now shows the case as it is, so what was typed can be sent again.
        form.resend(token=str(case.token))
        return False
    return True


def _offered(user: User, case: Case) -> list[str]:
    names = steps_for(user, case)
    if "code" in names and needs_ruling(case):
        names.remove("code")
    return names


def _initial(case: Case, name: str) -> dict[str, Any]:
    """The blinded narrative never starts from the site's own."""
    initial = {
        "token": case.token,
        "term": case.coding.get("key"),
        "narrative": case.briefing.get("narrative"),
    }
    if name == "notify" and (decided := case.steps.filter(name="decide").last()):
        initial["text"] = (
            f"An adverse event in {current_study().trial.name} has been reviewed: {case.briefing['term']}.\n"
            f"Ruling: {case.ruling}.\n\n{case.briefing['narrative']}\n\n"
            f"The executive committee's decision: {decided.summary}. {decided.text}\n\n"
            "Please submit this notice to your IRB, and record the date."
        )
    return initial


def _card(request: SignedInRequest, case: Case, name: str, form: StepForm) -> dict[str, Any]:
    is_usual = form.is_usual and not (
        (name == "forward" and case.stage in NOT_SERIOUS)
        or (name == "code" and case.stage == Stage.CODED)
        or (name == "expose" and case.filing == Filing.NOT_EXPOSED)
    )
    card = {"name": name, "form": form, "is_open": is_usual or form.is_bound}
    if isinstance(form, TermForm):
        words = request.POST.get("q", "") if form.is_bound else term_for(request.user, case)
        card |= {"is_coded": True, "words": words} | _terms_for(words, form["term"].value() or "")
        del form.fields["term"]
    return card


def _in_full(user: User, case: Case) -> dict[str, Any]:
    sheet, record, subject = case.sheet(), case.record, case.subject
    is_undecided = (
        case.stage in (*IN_MEDICAL_REVIEW, *WITH_SAFETY_MONITOR) and case.filing == Filing.NOT_NEEDED
    )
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
        "marks": Standing(user, sheet.casebook, visit=record.visit, form=record.form).marks(record),
        "arm": current_study().arm(subject.assignment.arm),
        "clocks": case.clocks.filter(is_void=False),
        "would_be_due": is_undecided
        and case.first_notice_at
        and due_at(Clock.Kind.FILING, case.first_notice_at),
        "receipts": case.notices.select_related("site") if can(user, Permission.VIEW_ARM) else [],
    }


def _blinded(user: User, case: Case) -> dict[str, Any]:
    """Never the case itself, so that no template can reach its subject or its form."""
    briefing, clocks = briefing_for(user, case), case.clocks.filter(is_void=False)
    if can(user, Permission.RULE_ON_EVENTS):
        is_theirs = case.stage in WITH_SAFETY_MONITOR and may_review(user, case)
        running = clocks.filter(kind=Clock.Kind.RULING, stopped_at=None) if is_theirs else []
        return {"briefing": briefing, "clocks": running, "is_idle": not is_theirs}
    return {
        "briefing": briefing,
        "ruling": case.ruling,
        "clocks": clocks.filter(kind=Clock.Kind.FILING) if can(user, Permission.FILE_SAFETY_REPORTS) else [],
        "receipts": case.notices.select_related("site"),
    }
