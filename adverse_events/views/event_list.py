"""Lays out a list of events: on the safety page, on a subject's page and as CSV."""

from collections.abc import Callable, Iterable
from typing import Any
from urllib.parse import urlencode

from django.core.paginator import Paginator
from django.http import Http404, HttpResponseBase
from django.shortcuts import redirect
from django.urls import reverse

from adverse_events.definition import has_safety
from adverse_events.models import Case
from adverse_events.selectors.event_list import Criteria, EventList
from adverse_events.selectors.event_rows import EventRow
from adverse_events.views.event_filters import EventFilters
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.common.text import as_spreadsheet_text, clean_text
from hobit.web.downloads import download_csv

PAGE_SIZE = 50


def list_context(request: SignedInRequest) -> dict[str, Any]:
    """Return what the safety page needs to show its list."""
    if not has_safety():
        return {"heading": "Adverse events"}
    events = _requested_list(request)
    filters = EventFilters(request.GET, events)
    rows = events.rows(filters.criteria()) if filters.is_valid() else {}
    page = Paginator(list(rows), PAGE_SIZE).get_page(request.GET.get("page"))
    query = {field.name: field.value() for field in filters if field.value()}
    return _table(events, {case: rows[case] for case in page}, query) | {
        "heading": _heading(events),
        "filters": filters,
        "page": page,
    }


def subject_list_context(user: User, casebook: Casebook) -> dict[str, Any]:
    """Return what a subject's page needs to show their events. Its links lead to the safety page."""
    events = EventList(user, casebook.catalog, study_id=casebook.subject.study_id)
    return _table(events, events.rows(Criteria(sort="onset")), {"sort": "onset"})


@access(Permission.VIEW_SAFETY)
def events_csv(request: SignedInRequest) -> HttpResponseBase:
    """Download every page of the list, filtered and sorted as it was asked for."""
    if not has_safety():
        raise Http404
    events = _requested_list(request, is_download=True)
    filters = EventFilters(request.GET, events)
    if not filters.is_valid():
        # The page says what is wrong.
        return redirect(f"{reverse('safety')}?{request.GET.urlencode()}#events")
    columns = _file_columns(events)
    lines: list[Iterable[str]] = [columns]
    for row in events.rows(filters.criteria()).values():
        lines.append([as_spreadsheet_text(text_of(row)) for text_of in columns.values()])
    return download_csv(request, lines, "adverse-events.csv")


def _requested_list(request: SignedInRequest, *, is_download: bool = False) -> EventList:
    study_id = clean_text(request.GET.get("subject", ""))
    return EventList(request.user, installed_forms(), study_id=study_id, is_download=is_download)


def _heading(events: EventList) -> str:
    if events.knows_arms:
        return "Adverse events"
    return "Your cases" if events.adjudicates else "Related events"


def _table(events: EventList, rows: dict[Case, EventRow], query: dict[str, str]) -> dict[str, Any]:
    """Return what rows.html needs. The cases are left out, so that it cannot reach past the rows."""
    columns = dict(events.columns)
    if events.study_id:
        query = query | {"subject": events.study_id}
        del columns["subject"]
    sort = query.get("sort", "")
    direction = "descending" if sort.startswith("-") else "ascending"
    headings = []
    for name, column in columns.items():
        next_sort = f"-{name}" if sort == name else name
        headings.append(
            {
                "text": column.heading,
                "address": _address("safety", query | {"sort": next_sort}),
                "direction": direction if sort in (name, f"-{name}") else "",
            }
        )
    return {
        "events": events,
        "columns": columns,
        "headings": headings,
        "rows": list(rows.values()),
        "list_address": _address("safety", query),
        "download_address": _address("events_csv", query),
    }


def _address(route: str, query: dict[str, str]) -> str:
    return f"{reverse(route)}?{urlencode(query)}".removesuffix("?")


def _file_columns(events: EventList) -> dict[str, Callable[[EventRow], str]]:
    """Return each heading of the file, with the function that gives a row's text under it."""
    shown = events.columns
    columns: dict[str, Callable[[EventRow], str]] = {"Case": lambda row: row.code}
    if events.knows_arms:
        columns["Subject"] = lambda row: row.subject.study_id if row.subject else ""
        columns["Site"] = lambda row: str(row.subject.site.number) if row.subject else ""
    if events.shows_revealing_fields():
        columns["Reported term"] = lambda row: row.reported_term
    columns["Coded term"] = lambda row: row.coded_term or "Not yet coded"
    if events.knows_arms:
        columns["Organ class"] = lambda row: row.organ_class
    texts: dict[str, Callable[[EventRow], str]] = {
        "onset": lambda row: row.onset.file_text,
        "grade": lambda row: row.grade.text,
        "seriousness": lambda row: row.seriousness.text,
        "relation": lambda row: row.relation.text,
        "adjudication": lambda row: str(row.ruling or ""),
        "outcome": lambda row: row.outcome.text,
        "status": lambda row: row.status,
    }
    return columns | {shown[name].heading: text_of for name, text_of in texts.items() if name in shown}
