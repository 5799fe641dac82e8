from collections import Counter
from collections.abc import Iterator
from datetime import date
from itertools import chain, islice, product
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
from reports.dashboard.topics import Link, Reader, Topic, topics_for

PAGE_SIZE = 100


@access(Permission.VIEW_DASHBOARD)
def dashboard(request: SignedInRequest) -> HttpResponse:
    user, reader = request.user, _reader(request)
    accrual = Accrual.of(reader.patients, reader.now)
    has_chart = accrual.times and can_somewhere(user, Permission.VIEW_ENROLLMENT)
    context = {
        "sites": sites_for(user, Permission.VIEW_DASHBOARD),
        "site": reader.site,
        "chart": has_chart
        and accrual_chart(accrual, reader.site is None and can(user, Permission.VIEW_ENROLLMENT)),
        "cards": [_card(name, topic, reader) for name, topic in topics_for(user).items()],
    }
    return render(request, "reports/dashboard.html", context)


def _card(name: str, topic: Topic, reader: Reader) -> dict[str, Any]:
    counts: Counter[tuple[object, object]] = Counter()
    for (number, found), count in Counter((row.site, row.state) for row in topic.rows(reader)).items():
        counts.update(dict.fromkeys(product((None, number), (None, found)), count))
    total = counts[None, None]

    def numbers(site: Site | None) -> list[tuple[str, int, str]]:
        found = []
        for state in (None, *topic.states):
            filters = {"site": site and site.number, "state": state and state.name.lower()}
            query = urlencode({key: value for key, value in filters.items() if value})
            address = reverse("dashboard_list", args=[name]) + (f"?{query}" if query else "")
            found.append((state or topic.noun, counts[site and site.number, state], address))
        return found

    return {
        "name": name,
        "topic": topic,
        "overall": numbers(reader.site),
        "stacks": [Stack("", [(state, counts[None, state] / total) for state in topic.states])]
        if total
        else [],
        "by_site": [(site, numbers(site)) for site in reader.sites] if len(reader.sites) > 1 else [],
    }


@access(Permission.VIEW_DASHBOARD)
def listing(request: SignedInRequest, topic: str) -> HttpResponse:
    reader, chosen = _reader(request), _topic(request, topic)
    page = page_of(_filtered(request, reader, chosen), PAGE_SIZE, request)
    lines = [_line(reader, chosen, row) for row in page]
    context = {
        "name": topic,
        "topic": chosen,
        "sites": sites_for(request.user, Permission.VIEW_DASHBOARD),
        "page": page,
        "head": list(lines[0]) if lines else [],
        "lines": [
            [(_shown(cell), cell.address if isinstance(cell, Link) else "") for cell in line.values()]
            for line in lines
        ],
    }
    return render(request, "reports/listing.html", context)


@access(Permission.VIEW_DASHBOARD)
def listing_csv(request: SignedInRequest, topic: str) -> HttpResponseBase:
    reader, chosen = _reader(request), _topic(request, topic)
    lines = (_line(reader, chosen, row) for row in _filtered(request, reader, chosen))
    first = list(islice(lines, 1))
    rows = (
        [as_spreadsheet_text(str(cell)) if isinstance(cell, str | Link) else cell for cell in line.values()]
        for line in chain(first, lines)
    )
    return download_csv(request, chain(first or [["Site", "State"]], rows), f"{topic}.csv")


def _reader(request: SignedInRequest) -> Reader:
    if not (number := request.GET.get("site", "")):
        return Reader(request.user)
    if not (number.isascii() and number.isdecimal() and len(number) < 6):
        raise Http404
    return Reader(
        request.user, get_object_or_404(sites_for(request.user, Permission.VIEW_DASHBOARD), number=number)
    )


def _topic(request: SignedInRequest, name: str) -> Topic:
    if (topic := topics_for(request.user).get(name)) is None:
        raise Http404
    return topic


def _filtered(request: SignedInRequest, reader: Reader, topic: Topic) -> Iterator[Any]:
    """Words are sought only in what the reader is shown."""
    state, words = request.GET.get("state", "").upper(), request.GET.get("words", "").casefold().split()

    def has_words(row: Any) -> bool:
        text = " ".join(map(_shown, _line(reader, topic, row).values())).casefold()
        return all(word in text for word in words)

    return (
        row for row in topic.rows(reader) if state in ("", row.state.name) and (not words or has_words(row))
    )


def _line(reader: Reader, topic: Topic, row: Any) -> dict[str, object]:
    return {"Site": reader.site_names[row.site], **topic.cells(reader, row), "State": row.state.value}


def _shown(cell: object) -> str:
    return "" if cell is None else show_date(cell) if isinstance(cell, date) else str(cell)
