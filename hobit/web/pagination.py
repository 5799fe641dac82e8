"""Pages of a long list that is worked out in Python, not in a query."""

from collections.abc import Iterable
from typing import Any

from django.core.paginator import Page, Paginator
from django.http import HttpRequest


def page_of(rows: Iterable[Any], size: int, request: HttpRequest) -> "Page[Any]":
    """Return the page that the request asks for, or the last page if it asks for one beyond the end.

    All rows are counted, but only one page of them is kept in memory.
    """
    page_number = _requested_page_number(request)
    count = 0
    page_rows: list[Any] = []
    for row in rows:
        if count < page_number * size:
            starts_new_page = count % size == 0
            if starts_new_page:
                page_rows.clear()
            page_rows.append(row)
        count += 1
    # The paginator needs only the count, so a range stands in for the rows.
    page: Page[Any] = Paginator(range(count), size).get_page(page_number)
    page.object_list = page_rows
    return page


def _requested_page_number(request: HttpRequest) -> int:
    text = request.GET.get("page", "")
    if text.isdecimal() and len(text) < 10:
        return max(int(text), 1)
    return 1
