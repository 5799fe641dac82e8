"""Pages of a long list that is worked out in Python, not in a query."""

from collections.abc import Iterable
from typing import Any

from django.core.paginator import Page, Paginator
from django.http import HttpRequest


def page_of(rows: Iterable[Any], size: int, request: HttpRequest) -> "Page[Any]":
    """All rows are counted, but only one page's are kept: the one asked for, or else the last."""
    asked = request.GET.get("page", "")
    number = max(int(asked), 1) if asked.isdecimal() and len(asked) < 10 else 1
    count = 0
    kept: list[Any] = []
    for row in rows:
        if count < number * size:
            if count % size == 0:
                kept.clear()
            kept.append(row)
        count += 1
    page: Page[Any] = Paginator(range(count), size).get_page(number)
    page.object_list = kept
    return page
