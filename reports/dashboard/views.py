"""The dashboard, and the list behind each count as a page and as a CSV file."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from enum import StrEnum
from itertools import chain
from typing import Any

from django.http import Http404, HttpResponse, HttpResponseBase
from django.shortcuts import get_object_or_404, render
from django.urls import reverse
from django.utils.http import urlencode

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.permissions import can, can_somewhere
from hobit.accounts.roles import Permission
from hobit.common.text import as_spreadsheet_text
from hobit.documents.charts import Stack
from hobit.trial.models import Site
from hobit.trial.selectors import sites_for
from hobit.trial.times import show_date
from hobit.web.downloads import download_csv
from hobit.web.pagination import page_of
from randomization.accrual import Accrual
from randomization.views.enrollment import accrual_chart
from reports.dashboard.scope import DashboardScope
from reports.dashboard.topics import Cells, Link, Topic, topics_for
from reports.rows import ReviewState

PAGE_SIZE = 100
# Pages use these terms. CSV files and stored data cuts keep the keys, because programs read them.
PAGE_HEADINGS = {"Request": "DCR"}
PAGE_STATES: dict[StrEnum, str] = {ReviewState.RULED: "Adjudicated"}


@access(Permission.VIEW_DASHBOARD)
def dashboard(request: SignedInRequest) -> HttpResponse:
    user = request.user
    scope = _scope_or_404(request)
    accrual = Accrual.of(scope.patients, scope.now)
    chart = None
    if accrual.times and can_somewhere(user, Permission.VIEW_ENROLLMENT):
        is_whole_trial = scope.site is None and can(user, Permission.VIEW_ENROLLMENT)
        chart = accrual_chart(accrual, is_whole_trial)
    context = {
        "sites": sites_for(user, Permission.VIEW_DASHBOARD),
        "site": scope.site,
        "chart": chart,
        "cards": [_card(name, topic, scope) for name, topic in topics_for(user).items()],
    }
    return render(request, "reports/dashboard.html", context)


def _card(name: str, topic: Topic, scope: DashboardScope) -> dict[str, Any]:
    """Return a topic's counts by state: overall, as a stacked bar, and for each site."""
    counts = _count_rows(topic, scope)

    def linked_counts(site: Site | None) -> list[tuple[str, int, str]]:
        """Return the label, count and list's address of the total, and then of each state."""
        number = site.number if site else None
        links = [(topic.noun, counts[number, None], _list_address(name, number, None))]
        for state in topic.states:
            links.append((_state_label(state), counts[number, state], _list_address(name, number, state)))
        return links

    stacks = []
    if total := counts[None, None]:
        shares = [(_state_label(state), counts[None, state] / total) for state in topic.states]
        stacks.append(Stack("", shares))
    by_site = []
    if len(scope.sites) > 1:
        by_site = [(site, linked_counts(site)) for site in scope.sites]
    return {
        "name": name,
        "topic": topic,
        "overall": linked_counts(scope.site),
        "stacks": stacks,
        "by_site": by_site,
    }


def _count_rows(topic: Topic, scope: DashboardScope) -> Counter[tuple[int | None, StrEnum | None]]:
    """Count the rows by site number and state. None stands for all sites, or for all states."""
    by_site_and_state = Counter((row.site, row.state) for row in topic.rows(scope))
    counts: Counter[tuple[int | None, StrEnum | None]] = Counter()
    for (site, state), count in by_site_and_state.items():
        counts[site, state] += count
        counts[site, None] += count
        counts[None, state] += count
        counts[None, None] += count
    return counts


def _list_address(topic_name: str, site_number: int | None, state: StrEnum | None) -> str:
    filters: dict[str, int | str] = {}
    if site_number:
        filters["site"] = site_number
    if state:
        filters["state"] = state.name.lower()
    address = reverse("dashboard_list", args=[topic_name])
    return f"{address}?{urlencode(filters)}" if filters else address


@access(Permission.VIEW_DASHBOARD)
def listing(request: SignedInRequest, topic: str) -> HttpResponse:
    scope = _scope_or_404(request)
    chosen = _topic_or_404(request, topic)
    page = page_of(_matching_rows(request, scope, chosen), PAGE_SIZE, request)
    lines = [_page_line(scope, chosen, row) for row in page]
    headings = list(lines[0]) if lines else []
    context = {
        "name": topic,
        "topic": chosen,
        "states": [(state.name.lower(), _state_label(state)) for state in chosen.states],
        "sites": sites_for(request.user, Permission.VIEW_DASHBOARD),
        "page": page,
        "head": [PAGE_HEADINGS.get(heading, heading) for heading in headings],
        "lines": [_texts_and_addresses(line) for line in lines],
    }
    return render(request, "reports/listing.html", context)


@access(Permission.VIEW_DASHBOARD)
def listing_csv(request: SignedInRequest, topic: str) -> HttpResponseBase:
    scope = _scope_or_404(request)
    chosen = _topic_or_404(request, topic)
    lines = (_line(scope, chosen, row) for row in _matching_rows(request, scope, chosen))
    return download_csv(request, _csv_rows(lines), f"{topic}.csv")


def _csv_rows(lines: Iterator[Cells]) -> Iterator[list[object]]:
    """Yield the headings, which are those of the first line, and then every line."""
    first = next(lines, None)
    if first is None:
        yield ["Site", "State"]
        return
    yield list(first)
    for line in chain([first], lines):
        yield [_csv_cell(cell) for cell in line.values()]


def _csv_cell(cell: object) -> object:
    if isinstance(cell, str | Link):
        return as_spreadsheet_text(str(cell))
    return cell


def _scope_or_404(request: SignedInRequest) -> DashboardScope:
    """Return the user's scope, narrowed to the site in the query string if there is one."""
    number = request.GET.get("site", "")
    if not number:
        return DashboardScope(request.user)
    if not (number.isascii() and number.isdecimal() and len(number) < 6):
        raise Http404
    site = get_object_or_404(sites_for(request.user, Permission.VIEW_DASHBOARD), number=number)
    return DashboardScope(request.user, site)


def _topic_or_404(request: SignedInRequest, name: str) -> Topic:
    if (topic := topics_for(request.user).get(name)) is None:
        raise Http404
    return topic


def _matching_rows(request: SignedInRequest, scope: DashboardScope, topic: Topic) -> Iterator[Any]:
    """Return the rows that match the state and the search. Only what the user is shown is searched."""
    state = request.GET.get("state", "").upper()
    words = request.GET.get("words", "").casefold().split()

    def matches(row: Any) -> bool:
        if state and state != row.state.name:
            return False
        if not words:
            return True
        cells = _page_line(scope, topic, row).values()
        text = " ".join(map(_as_text, cells)).casefold()
        return all(word in text for word in words)

    return filter(matches, topic.rows(scope))


def _line(scope: DashboardScope, topic: Topic, row: Any) -> Cells:
    return {"Site": scope.site_names[row.site], **topic.cells(scope, row), "State": row.state.value}


def _page_line(scope: DashboardScope, topic: Topic, row: Any) -> Cells:
    return _line(scope, topic, row) | {"State": _state_label(row.state)}


def _state_label(state: StrEnum) -> str:
    return PAGE_STATES.get(state, state.value)


def _texts_and_addresses(line: Cells) -> list[tuple[str, str]]:
    """Return each cell's text with its address, which is empty unless the cell is a link."""
    cells = []
    for cell in line.values():
        address = cell.address if isinstance(cell, Link) else ""
        cells.append((_as_text(cell), address))
    return cells


def _as_text(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, date):
        return show_date(cell)
    return str(cell)
