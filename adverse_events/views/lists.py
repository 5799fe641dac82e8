"""The safety page, and the safety panels on the home page, a subject's page and the event form."""

from typing import Any

from django.http import HttpResponse
from django.shortcuts import render
from django.urls import reverse

from adverse_events.collection import collection_end
from adverse_events.definition import FORM, has_safety
from adverse_events.models import Case
from adverse_events.selectors.cases import notices_for, open_prompts, prompts_for
from adverse_events.selectors.todo import todo_list
from adverse_events.views.event_list import list_context, subject_list_context
from crfs.casebooks.casebook import Casebook, Sheet
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can, can_somewhere
from hobit.accounts.roles import Permission
from hobit.trial.selectors import sites_for

ITEMS_ON_HOME_PAGE = 5
NOTICES_SHOWN = 20


@access(Permission.VIEW_SAFETY)
def safety(request: SignedInRequest) -> HttpResponse:
    """Show the user's to-do list and their cases."""
    user = request.user
    context = list_context(request) | {
        "tasks": todo_list(user),
        "has_required_reports": has_safety() and can_somewhere(user, Permission.VIEW_REQUIRED_REPORTS),
        "own_sites": sites_for(user, Permission.ENTER_SITE_FORMS),
    }
    if can_somewhere(user, Permission.ENTER_SITE_FORMS):
        # Site staff have their prompts and their unsubmitted notices on the to-do list.
        submitted_notices = notices_for(user).exclude(submitted_on=None)
        context["notices"] = submitted_notices.order_by("-pk")[:NOTICES_SHOWN]
    else:
        context["prompts"] = (prompts_for(user) & open_prompts()).order_by("found_at")
    return render(request, "adverse_events/safety.html", context)


def home_panel(user: User) -> dict[str, Any] | None:
    """Show the top of the to-do list, and every further item whose deadline matters now."""
    items = todo_list(user)
    if not items and not can(user, Permission.ADJUDICATE_EVENTS):
        return None
    shown = items[:ITEMS_ON_HOME_PAGE]
    shown += [item for item in items[ITEMS_ON_HOME_PAGE:] if item.is_pressing]
    return {"tasks": shown, "total": len(items)}


def subject_panel(user: User, casebook: Casebook) -> dict[str, Any] | None:
    """List a subject's events and possible unreported events."""
    if not has_safety():
        return None
    subject = casebook.subject
    may_report = can(user, Permission.ENTER_SITE_FORMS, site=subject.site)
    return subject_list_context(user, casebook) | {
        "prompts": open_prompts().filter(subject=subject).order_by("pk"),
        "report_address": new_event_address(casebook) if may_report else None,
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
