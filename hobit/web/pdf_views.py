"""Lets a page make a PDF without keeping any other page waiting.

The PDF goes back on the connection that asked for it. It is never stored, so nobody else can fetch it.
"""

import logging
import subprocess
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any

from django.db import connection
from django.http import HttpResponse
from django.shortcuts import render

from hobit.accounts.access import SignedInRequest
from hobit.web.request_threads import leave_thread_pool

# For each web process. A request that waits costs one sleeping thread.
MOST_WAITING = 32
LONGEST_WAIT_SECONDS = 300
RETRY_SECONDS = 30

logger = logging.getLogger(__name__)
_waiting_slots = threading.BoundedSemaphore(MOST_WAITING)
_typesetting_lock = threading.Lock()


def makes_pdf(view: Callable[..., HttpResponse]) -> Callable[..., HttpResponse]:
    """Decorate a view so that its requests run one at a time, outside the pool that serves other pages."""

    @wraps(view)
    def queued_view(request: SignedInRequest, **arguments: Any) -> HttpResponse:
        if not _waiting_slots.acquire(blocking=False):
            return _try_later(request)
        try:
            leave_thread_pool()
            if not _acquire_typesetting_lock():
                return _try_later(request)
            try:
                return view(request, **arguments)
            finally:
                _typesetting_lock.release()
        except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
            logger.exception("A PDF could not be typeset")
            return _try_later(request, has_failed=True)
        finally:
            _waiting_slots.release()

    return queued_view


def _acquire_typesetting_lock() -> bool:
    if _typesetting_lock.acquire(blocking=False):
        return True
    # Requests that wait must not use up the database's connections.
    if not connection.in_atomic_block:
        connection.close()
    return _typesetting_lock.acquire(timeout=LONGEST_WAIT_SECONDS)


def _try_later(request: SignedInRequest, *, has_failed: bool = False) -> HttpResponse:
    response = render(request, "pdf_not_ready.html", {"has_failed": has_failed}, status=503)
    response["Retry-After"] = str(RETRY_SECONDS)
    return response
