from typing import Any

from django.core.paginator import Paginator
from django.db.models import Exists, F, OuterRef, Q, QuerySet
from django.http import HttpResponse
from django.shortcuts import render
from django.urls import reverse

from adverse_events.collection import collection_end
from adverse_events.definition import FORM, has_safety
from adverse_events.models import Case, Clock, Stage
from adverse_events.selectors.cases import (
    cases_for,
    listed_cases,
    notices_for,
    open_prompts,
    prompts_for,
    sees_in_full,
    status_for,
    unfinished_cases,
)
from adverse_events.selectors.work import tasks_of, term_for
from crfs.casebooks.casebook import Casebook, Sheet
from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere
from hobit.accounts.roles import Permission
from hobit.common.text import clean_text

PAGE_SIZE, ON_HOME_PAGE, NOTICES_SHOWN = 50, 5, 20
FILTERS = {"unfinished": "Review not finished", "serious": "Serious", "late": "With a missed deadline"}


@access(Permission.VIEW_SAFETY)
def safety(request: SignedInRequest) -> HttpResponse:
    user, in_full = request.user, can_somewhere(request.user, Permission.VIEW_ARM)
    cases = listed_cases(user)
    if in_full:
        cases = _filtered(cases, request.GET.get("show", ""), clean_text(request.GET.get("q", "")))
    page = Paginator(cases.order_by("-pk"), PAGE_SIZE).get_page(request.GET.get("page"))
    enters = can_somewhere(user, Permission.ENTER_SITE_FORMS)
    context = {
        "tasks": tasks_of(user),
        "page": page,
        "rows": [_row(user, each) for each in page],
        "filters": [*FILTERS.items(), *Stage.choices] if in_full else [],
        "heading": "Adverse events"
        if in_full
        else "Your cases"
        if can(user, Permission.RULE_ON_EVENTS)
        else "Related events",
        "prompts": [] if enters else (prompts_for(user) & open_prompts()).order_by("found_at"),
        "notices": notices_for(user).exclude(submitted_on=None).order_by("-pk")[:NOTICES_SHOWN]
        if enters
        else [],
    }
    return render(request, "adverse_events/safety.html", context)


def home_panel(user: User) -> dict[str, Any] | None:
    """Everything with a clock, and the first of the rest."""
    tasks = tasks_of(user)
    if not tasks and not can(user, Permission.RULE_ON_EVENTS):
        return None
    return {
        "tasks": [each for position, each in enumerate(tasks) if each.clock or position < ON_HOME_PAGE],
        "total": len(tasks),
    }


def subject_panel(user: User, casebook: Casebook) -> dict[str, Any] | None:
    if not has_safety():
        return None
    subject = casebook.subject
    return {
        "rows": [_row(user, each) for each in cases_for(user).filter(subject=subject).order_by("pk")],
        "prompts": open_prompts().filter(subject=subject).order_by("pk"),
        "report_address": can(user, Permission.ENTER_SITE_FORMS, site=subject.site)
        and report_address(casebook),
        "on_subject": True,
        "collection_end": collection_end(casebook),
    }


def form_panel(user: User, sheet: Sheet) -> dict[str, Any] | None:
    if sheet.form.name != FORM or not has_safety():
        return None
    is_saved = sheet.record is not None and sheet.record.pk is not None
    return {
        "case": Case.objects.filter(record=sheet.record).first() if is_saved else None,
        "collection_end": collection_end(sheet.casebook),
    }


def report_address(casebook: Casebook) -> str:
    return reverse("new_record", args=[casebook.subject.study_id, casebook.catalog.visits_of(FORM)[0], FORM])


def _filtered(cases: QuerySet[Case], show: str, words: str) -> QuerySet[Case]:
    late = Clock.objects.filter(
        Q(stopped_at__gt=F("due_at")) | Q(stopped_at=None, due_at__lt=clock.now()),
        case=OuterRef("pk"),
        is_void=False,
    )
    narrower = {
        "unfinished": Q(pk__in=unfinished_cases().values("pk")),
        "serious": Q(first_notice_at__isnull=False),
        "late": Q(Exists(late)),
    }
    if show:
        cases = cases.filter(narrower.get(show, Q(stage=clean_text(show))))
    return cases.filter(
        Q(code__icontains=words)
        | Q(subject__study_id__icontains=words)
        | Q(watched__ae_term__icontains=words)
    )


def _row(user: User, case: Case) -> dict[str, Any]:
    label, tone = status_for(user, case)
    row = {
        "code": case.code,
        "address": case.address,
        "term": term_for(user, case),
        "status": label,
        "tone": tone,
    }
    if sees_in_full(user, case):
        return row | {
            "subject": case.subject,
            "coding": case.coding,
            "is_serious": bool(case.first_notice_at) and case.stage != Stage.CODED,
        }
    return row
