"""Where users find what is due, overdue and unfinished."""

import calendar
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby
from typing import Any

from django.core.paginator import Paginator
from django.db.models import QuerySet
from django.http import HttpResponse
from django.shortcuts import render

from crfs.casebooks.catalog import installed_forms
from crfs.definitions.permissions import TO_VIEW, may_enter, may_view
from crfs.entry.dates import parse_date
from crfs.scheduling.slots import NEEDS_WORK, Slot, Status
from crfs.selectors.slots import UNFINISHED, counted_slots, enters_forms, slots_across
from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can_somewhere
from hobit.accounts.roles import Permission
from hobit.trial.models import Site, Subject
from hobit.trial.selectors import sites_for, subjects_for

ON_HOME_PAGE, COMING_NEXT, PAGE_SIZE = 12, 5, 100
UNDATED = timedelta(days=7)


@dataclass(frozen=True)
class CalendarRow:
    # The visit's most urgent form.
    slot: Slot
    days: list[tuple[date, str]]


def home_panel(user: User) -> dict[str, Any]:
    slots = _worklist(user, subjects_for(user))
    waiting = [slot for slot in slots if slot.status in NEEDS_WORK]
    by_site = Counter((slot.subject.site, slot.status) for slot in waiting)
    upcoming = {
        (slot.subject, slot.visit.name): slot for slot in reversed(slots) if slot.status is Status.UPCOMING
    }
    return {
        "enters_forms": enters_forms(user),
        "counts": _counts(waiting),
        "waiting": sorted(waiting, key=_nearness)[:ON_HOME_PAGE],
        "total": len(waiting),
        "upcoming": sorted(upcoming.values(), key=lambda slot: slot.urgency)[:COMING_NEXT],
        "by_site": [
            (site, [(status, by_site[site, status]) for status in NEEDS_WORK])
            for site in sorted({site for site, _ in by_site}, key=lambda site: site.number)
        ],
    }


@access(Permission.VIEW_SUBJECTS)
def work(request: SignedInRequest) -> HttpResponse:
    subjects, site = subjects_for(request.user), chosen_site(request)
    slots = _worklist(request.user, subjects.filter(site=site) if site else subjects)
    waiting = [slot for slot in slots if slot.status in NEEDS_WORK]
    status = Status.__members__.get(request.GET.get("status", "").upper())
    page = Paginator([slot for slot in waiting if status in (None, slot.status)], PAGE_SIZE)
    context = {
        "page": page.get_page(request.GET.get("page")),
        "counts": _counts(waiting),
        "site": site,
        "chosen": status,
        "unopenable": [owner for owner, needed in TO_VIEW.items() if not can_somewhere(request.user, needed)],
    }
    return render(request, "crfs/work.html", context)


@access(Permission.VIEW_SUBJECTS)
def site_calendar(request: SignedInRequest) -> HttpResponse:
    sites = sites_for(request.user, Permission.VIEW_SUBJECTS)
    site = chosen_site(request) or sites.first()
    today = site.date_of(clock.now()) if site else clock.now().date()
    first = today.replace(day=1)
    with suppress(ValueError):
        first = parse_date(f"{request.GET.get('month')}-01")
    days = [first + timedelta(day) for day in range(calendar.monthrange(first.year, first.month)[1])]
    rows = _calendar_rows(request.user, site, days) if site else []
    context = {
        "sites": sites,
        "site": site,
        "today": today,
        "days": days,
        "rows": sorted(rows, key=lambda row: (row.slot.urgency[1], row.slot.subject.study_id)),
        "earlier": first - timedelta(1),
        "later": days[-1] + timedelta(1),
    }
    return render(request, "crfs/calendar.html", context)


def _calendar_rows(user: User, site: Site, days: list[date]) -> list[CalendarRow]:
    catalog = installed_forms()
    # The central reader's work takes place away from the site, so it is on the reader's calendar alone.
    forms = [
        form.name
        for form in map(catalog.current, catalog.current_keys)
        if may_view(user, form, site) and (form.owner != "reader" or may_enter(user, form, site))
    ]
    slots = slots_across(subjects_for(user).filter(site=site), forms, catalog)
    rows = []
    for _, of_visit in groupby(slots, lambda slot: (slot.subject, slot.visit.name)):
        most_urgent = min(of_visit, key=lambda slot: slot.urgency)
        marks = [(day, _mark(most_urgent, day)) for day in days]
        if most_urgent.status is not Status.NOT_DUE and any(mark for _, mark in marks):
            rows.append(CalendarRow(most_urgent, marks))
    return rows


def chosen_site(request: SignedInRequest) -> Site | None:
    sites = sites_for(request.user, Permission.VIEW_SUBJECTS) if request.GET.get("site") else []
    return next((site for site in sites if str(site.number) == request.GET["site"]), None)


def _worklist(user: User, subjects: QuerySet[Subject]) -> list[Slot]:
    """Most urgent first."""
    slots = counted_slots(user, subjects, states=UNFINISHED)
    return sorted(slots, key=lambda slot: (slot.urgency, slot.subject.study_id))


def _nearness(slot: Slot) -> timedelta:
    """A window that closes today or closed yesterday can still be saved. One from last year can wait."""
    today = slot.subject.site.date_of(clock.now())
    if slot.window is None:
        return UNDATED
    # A task that has only just arisen, such as recording a death, is news whatever its deadline.
    days = (slot.window.opens, slot.window.closes) if slot.note else (slot.window.closes,)
    return min(abs(day - today) for day in days)


def _counts(slots: list[Slot]) -> list[tuple[Status, int]]:
    counts = Counter(slot.status for slot in slots)
    return [(status, counts[status]) for status in NEEDS_WORK]


def _mark(slot: Slot, day: date) -> str:
    if slot.window is None or not slot.window.opens <= day <= slot.window.closes:
        return ""
    return "target" if day == slot.window.target else "inside"
