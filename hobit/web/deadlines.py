"""Gives each request a deadline, counted from its arrival."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from django.conf import settings
from django.db import connection
from django.http import HttpRequest, HttpResponse

from hobit.database.deadline import DeadlinePassed, until
from hobit.web.arrival import arrived_at
from hobit.web.request_kinds import RequestKind, kind_of

# randomize.js stops waiting after this long, and tells the user what to do.
BROWSER_SECONDS = 20
# For the largest import or download. A silent database ends a page much sooner: see hobit.database.limits.
PAGE_SECONDS = 300
# While the database is in doubt, a page waits this long from its arrival to hear from it.
RECHECK_SECONDS = 2
SHORTEST_RECHECK_SECONDS = 0.25

# Set when a request has failed because the database did not answer. Cleared when it next answers.
database_in_doubt = threading.Event()
# Held by the one request that waits for the database for as long as usual.
_slow_recheck_lock = threading.Lock()


def limit_time(get_response: Callable[[HttpRequest], HttpResponse]) -> Callable[[HttpRequest], HttpResponse]:
    """Middleware that sets the request's deadline. It must come before any that uses the database.

    `error_pages` answers a request whose deadline passes.
    """

    def middleware(request: HttpRequest) -> HttpResponse:
        kind = kind_of(request.path_info)
        arrival = arrived_at.get() or time.monotonic()
        if kind is RequestKind.RANDOMIZING:
            deadline = _randomizing_deadline(request, arrival)
        else:
            deadline = arrival + PAGE_SECONDS
        if kind is RequestKind.ORDINARY and database_in_doubt.is_set():
            _require_database(arrival)
        with until(deadline):
            return get_response(request)

    return middleware


def _randomizing_deadline(request: HttpRequest, arrival: float) -> float:
    deadline: float = arrival + settings.HOBIT_RANDOMIZE_SECONDS
    # A network or a proxy can hold a request until the user has given up. The page says when it was
    # sent, by this server's clock, which can only bring the deadline forward.
    with suppress(ValueError, OverflowError):
        sent_at = int(request.POST.get(":sent_at", ""))
        age = time.time() - sent_at
        browser_gives_up_at = time.monotonic() - age + BROWSER_SECONDS
        deadline = min(deadline, browser_gives_up_at)
    return deadline


def _require_database(arrival: float) -> None:
    """Raise unless the database answers soon, so that queued pages do not each wait a long time in turn.

    One page at a time does wait as usual, or a database that is back but slow would never be noticed.
    """
    if not _slow_recheck_lock.acquire(blocking=False):
        shortest_deadline = time.monotonic() + SHORTEST_RECHECK_SECONDS
        _recheck(max(arrival + RECHECK_SECONDS, shortest_deadline))
        return
    try:
        _recheck(arrival + PAGE_SECONDS)
    finally:
        _slow_recheck_lock.release()


def _recheck(deadline: float) -> None:
    with until(deadline):
        connection.close_if_health_check_failed()
        connection.ensure_connection()
        if not connection.is_usable():
            raise DeadlinePassed("The database still does not answer.")
    database_in_doubt.clear()
