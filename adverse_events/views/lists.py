"""The safety page, and the safety panels on the home page, a subject's page and the event form."""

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
from adverse_events.selectors.todo import term_for, todo_list
from crfs.casebooks.casebook import Casebook, Sheet
from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere
from hobit.accounts.roles import Permission
from hobit.common.text import clean_text

PAGE_SIZE = 50
ITEMS_ON_HOME_PAGE = 5
NOTICES_SHOWN = 20
FILTERS = {"unfinished": "Review not finished", "serious": "Serious", "late": "With a missed deadline"}


@access(Permission.VIEW_SAFETY)
def safety(request: SignedInRequest) -> HttpResponse:
    """Show the user's to-do list and their cases."""
    user = request.user
    cases = listed_cases(user)
    filters = []
    # A blinded reader gets no filters, which would reveal a case's stage or its subject.
    if can_somewhere(user, Permission.VIEW_ARM):
        filters = [*FILTERS.items(), *Stage.choices]
        query = clean_text(request.GET.get("q", ""))
        cases = _filtered(cases, request.GET.get("show", ""), query)
    page = Paginator(cases.order_by("-pk"), PAGE_SIZE).get_page(request.GET.get("page"))
    context: dict[str, Any] = {
        "tasks": todo_list(user),
        "page": page,
        "rows": [_case_row(user, case) for case in page],
        "filters": filters,
        "heading": _list_heading(user),
    }
    if can_somewhere(user, Permission.ENTER_SITE_FORMS):
        # Site staff have their prompts and their unsubmitted notices on the to-do list.
        submitted_notices = notices_for(user).exclude(submitted_on=None)
        context["notices"] = submitted_notices.order_by("-pk")[:NOTICES_SHOWN]
    else:
        context["prompts"] = (prompts_for(user) & open_prompts()).order_by("found_at")
    return render(request, "adverse_events/safety.html", context)


def home_panel(user: User) -> dict[str, Any] | None:
    """Show the top of the to-do list, and every further item that has a deadline."""
    items = todo_list(user)
    if not items and not can(user, Permission.ADJUDICATE_EVENTS):
        return None
    shown = items[:ITEMS_ON_HOME_PAGE]
    shown += [item for item in items[ITEMS_ON_HOME_PAGE:] if item.clock]
    return {"tasks": shown, "total": len(items)}


def subject_panel(user: User, casebook: Casebook) -> dict[str, Any] | None:
    """List a subject's events and possible unreported events."""
    if not has_safety():
        return None
    subject = casebook.subject
    cases = cases_for(user).filter(subject=subject).order_by("pk")
    may_report = can(user, Permission.ENTER_SITE_FORMS, site=subject.site)
    return {
        "rows": [_case_row(user, case) for case in cases],
        "prompts": open_prompts().filter(subject=subject).order_by("pk"),
        "report_address": new_event_address(casebook) if may_report else None,
        "on_subject": True,
        "collection_end": collection_end(casebook),
    }


def form_panel(user: User, sheet: Sheet) -> dict[str, Any] | None:
    """Show, above an adverse event form, its case and the end of collection."""
    if sheet.form.name != FORM or not has_safety():
        return None
    is_saved = sheet.record is not None and sheet.record.pk is not None
    return {
        "case": Case.objects.filter(record=sheet.record).first() if is_saved else None,
        "collection_end": collection_end(sheet.casebook),
    }


def new_event_address(casebook: Casebook) -> str:
    """Return the address of a blank adverse event form for this subject."""
    visit = casebook.catalog.visits_of(FORM)[0]
    return reverse("new_record", args=[casebook.subject.study_id, visit, FORM])


def _list_heading(user: User) -> str:
    if can_somewhere(user, Permission.VIEW_ARM):
        return "Adverse events"
    if can(user, Permission.ADJUDICATE_EVENTS):
        return "Your cases"
    return "Related events"


def _filtered(cases: QuerySet[Case], show: str, query: str) -> QuerySet[Case]:
    """Narrow the cases by `show`, which is a key of FILTERS or a stage, and by the search text."""
    stopped_late = Q(stopped_at__gt=F("due_at"))
    is_overdue = Q(stopped_at=None, due_at__lt=clock.now())
    late_clocks = Clock.objects.filter(stopped_late | is_overdue, case=OuterRef("pk"), is_void=False)
    conditions = {
        "unfinished": Q(pk__in=unfinished_cases().values("pk")),
        "serious": Q(first_notice_at__isnull=False),
        "late": Q(Exists(late_clocks)),
    }
    if show in conditions:
        cases = cases.filter(conditions[show])
    elif show:
        cases = cases.filter(stage=clean_text(show))
    return cases.filter(
        Q(code__icontains=query)
        | Q(subject__study_id__icontains=query)
        | Q(watched__ae_term__icontains=query)
    )


def _case_row(user: User, case: Case) -> dict[str, Any]:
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
