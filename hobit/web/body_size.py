"""Refuses a request that is too large before any of it is parsed or written to disk."""

import io
import time
from collections.abc import Callable
from contextlib import suppress

from django.conf import settings
from django.http import HttpRequest, HttpResponse

from hobit.tables.limits import MAX_BYTES, MEGABYTE
from hobit.web.error_pages import too_large

API_BYTES = 2 * MEGABYTE
# How long the rest of a refused body is read and thrown away: in all, and with no data coming.
DISCARD_SECONDS = 10
DISCARD_PAUSE_SECONDS = 2


def limit_size(get_response: Callable[[HttpRequest], HttpResponse]) -> Callable[[HttpRequest], HttpResponse]:
    """Middleware that refuses a body that is too large. It must come before any that reads the body."""

    def middleware(request: HttpRequest) -> HttpResponse:
        limit = _limit_for(request)
        if "chunked" in request.META.get("HTTP_TRANSFER_ENCODING", "").lower():
            # One byte more than the limit is enough to show that the body is too large.
            _read_chunks(request, limit + 1)
        if _length_of(request) <= limit:
            return get_response(request)
        response = too_large(request, _limit_message(request))
        if request.path_info.startswith("/api/v1/"):
            # The API's clients rely on 400 here, not 413.
            response.status_code = 400
        response._resource_closers.append(lambda: _discard_body(request))  # type: ignore[attr-defined]
        return response

    return middleware


def _limit_for(request: HttpRequest) -> int:
    if request.path_info.startswith("/api/v1/"):
        return API_BYTES
    form_data_bytes: int = settings.DATA_UPLOAD_MAX_MEMORY_SIZE
    if request.content_type == "multipart/form-data":
        return MAX_BYTES + form_data_bytes
    return form_data_bytes


def _limit_message(request: HttpRequest) -> str:
    """Return the API's own limit in words, or nothing, so that a page states the usual limits."""
    if request.path_info.startswith("/api/v1/"):
        return f"A body can be at most {API_BYTES // MEGABYTE} MB."
    return ""


def _length_of(request: HttpRequest) -> int:
    """Return the declared length of the body. Django reads no more than this, whatever is sent."""
    try:
        return int(request.META.get("CONTENT_LENGTH", ""))
    except ValueError:
        return 0


def _read_chunks(request: HttpRequest, max_bytes: int) -> None:
    """Read a chunked body and record its length. It states none, so Django would take it for empty."""
    body = request.META["wsgi.input"].read(max_bytes)
    request.META["CONTENT_LENGTH"] = str(len(body))
    request._stream = io.BytesIO(body)


def _discard_body(request: HttpRequest) -> None:
    """Read the rest of a refused body, after the response is sent.

    A browser that cannot finish sending shows a network error in place of the response.
    """
    client = request.META.get("gunicorn.socket")
    if client is None:
        return
    give_up_at = time.monotonic() + DISCARD_SECONDS
    with suppress(OSError):
        client.settimeout(DISCARD_PAUSE_SECONDS)
        while time.monotonic() < give_up_at and request.META["wsgi.input"].read(65536):
            pass
