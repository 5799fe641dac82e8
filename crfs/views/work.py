"""Where users find what is due, overdue and unfinished."""

import calendar
from collections import Counter, defaultdict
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

ON_HOME_PAGE = 12
UPCOMING_SHOWN = 5
PAGE_SIZE = 100
# A form with no window is sorted as if its deadline were this far away.
UNDATED = timedelta(days=7)


@dataclass(frozen=True)
class CalendarRow:
    """One subject's visit, with the CSS class of each day of the month."""

    # The visit's most urgent form.
    slot: Slot
    days: list[tuple[date, str]]


def home_panel(user: User) -> dict[str, Any]:
    """Show the forms that need work: a list for those who enter them, and counts by site for the rest."""
    slots = _worklist(user, subjects_for(user))
    waiting = [slot for slot in slots if slot.status in NEEDS_WORK]

    # One form stands for each upcoming visit. In reverse, so that the most urgent is the one kept.
    upcoming_visits = {}
    for slot in reversed(slots):
        if slot.status is Status.UPCOMING:
            upcoming_visits[slot.subject, slot.visit.name] = slot

    waiting_by_site = defaultdict(list)
    for slot in waiting:
        waiting_by_site[slot.subject.site].append(slot)
    sites = sorted(waiting_by_site, key=lambda site: site.number)
    return {
        "enters_forms": enters_forms(user),
        "counts": _counts(waiting),
        "waiting": sorted(waiting, key=_distance_from_deadline)[:ON_HOME_PAGE],
        "total": len(waiting),
        "upcoming": sorted(upcoming_visits.values(), key=lambda slot: slot.urgency)[:UPCOMING_SHOWN],
        "by_site": [(site, _counts(waiting_by_site[site])) for site in sites],
    }


@access(Permission.VIEW_SUBJECTS)
def work(request: SignedInRequest) -> HttpResponse:
    """List the forms that are due, overdue or unfinished, most urgent first."""
    subjects = subjects_for(request.user)
    site = chosen_site(request)
    if site:
        subjects = subjects.filter(site=site)
    slots = _worklist(request.user, subjects)
    waiting = [slot for slot in slots if slot.status in NEEDS_WORK]
    status = Status.__members__.get(request.GET.get("status", "").upper())
    listed = [slot for slot in waiting if status is None or slot.status is status]
    context = {
        "page": Paginator(listed, PAGE_SIZE).get_page(request.GET.get("page")),
        "counts": _counts(waiting),
        "site": site,
        "chosen": status,
        "unopenable": [owner for owner, needed in TO_VIEW.items() if not can_somewhere(request.user, needed)],
    }
    return render(request, "crfs/work.html", context)


@access(Permission.VIEW_SUBJECTS)
def site_calendar(request: SignedInRequest) -> HttpResponse:
    """Show one month of a site's visit windows."""
    sites = sites_for(request.user, Permission.VIEW_SUBJECTS)
    site = chosen_site(request) or sites.first()
    today = site.date_of(clock.now()) if site else clock.now().date()
    first = today.replace(day=1)
    with suppress(ValueError):
        first = parse_date(f"{request.GET.get('month')}-01")
    _, days_in_month = calendar.monthrange(first.year, first.month)
    days = [first + timedelta(days=offset) for offset in range(days_in_month)]
    rows = _calendar_rows(request.user, site, days) if site else []
    context = {
        "sites": sites,
        "site": site,
        "today": today,
        "days": days,
        "rows": sorted(rows, key=_by_closing_day),
        "earlier": first - timedelta(1),
        "later": days[-1] + timedelta(1),
    }
    return render(request, "crfs/calendar.html", context)


def _calendar_rows(user: User, site: Site, days: list[date]) -> list[CalendarRow]:
    catalog = installed_forms()
    # The central reader's work takes place away from the site, so it is on the reader's calendar alone.
    forms = []
    for name in catalog.current_keys:
        form = catalog.current(name)
        if may_view(user, form, site) and (form.owner != "reader" or may_enter(user, form, site)):
            forms.append(name)
    slots = slots_across(subjects_for(user).filter(site=site), forms, catalog)
    rows = []
    for _, visit_slots in groupby(slots, lambda slot: (slot.subject, slot.visit.name)):
        most_urgent = min(visit_slots, key=lambda slot: slot.urgency)
        styles = [(day, _day_style(most_urgent, day)) for day in days]
        if most_urgent.status is not Status.NOT_DUE and any(style for _, style in styles):
            rows.append(CalendarRow(most_urgent, styles))
    return rows


def _by_closing_day(row: CalendarRow) -> tuple[date, str]:
    _, closes = row.slot.urgency
    return closes, row.slot.subject.study_id


def chosen_site(request: SignedInRequest) -> Site | None:
    """Return the site that `?site=` names, if the user may see its subjects."""
    number = request.GET.get("site")
    if not number:
        return None
    for site in sites_for(request.user, Permission.VIEW_SUBJECTS):
        if str(site.number) == number:
            return site
    return None


def _worklist(user: User, subjects: QuerySet[Subject]) -> list[Slot]:
    """Return the unfinished forms that the user counts, most urgent first."""
    slots = counted_slots(user, subjects, states=UNFINISHED)
    return sorted(slots, key=lambda slot: (slot.urgency, slot.subject.study_id))


def _distance_from_deadline(slot: Slot) -> timedelta:
    """Return how far the form's deadline is from today, in either direction.

    A window that closes today or closed yesterday can still be saved. One from last year can wait.
    """
    today = slot.subject.site.date_of(clock.now())
    if slot.window is None:
        return UNDATED
    distance = abs(slot.window.closes - today)
    if slot.note:
        # A task that has only just arisen, such as recording a death, is news whatever its deadline.
        return min(distance, abs(slot.window.opens - today))
    return distance


def _counts(slots: list[Slot]) -> list[tuple[Status, int]]:
    counts = Counter(slot.status for slot in slots)
    return [(status, counts[status]) for status in NEEDS_WORK]


def _day_style(slot: Slot, day: date) -> str:
    if slot.window is None or not slot.window.opens <= day <= slot.window.closes:
        return ""
    return "target" if day == slot.window.target else "inside"
