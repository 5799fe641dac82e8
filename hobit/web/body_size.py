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
DISCARD_SECONDS = 10
DISCARD_PAUSE_SECONDS = 2


def limit_size(get_response: Callable[[HttpRequest], HttpResponse]) -> Callable[[HttpRequest], HttpResponse]:
    """Stands before the first middleware that reads the body."""

    def middleware(request: HttpRequest) -> HttpResponse:
        limit = _limit_for(request)
        if "chunked" in request.META.get("HTTP_TRANSFER_ENCODING", "").lower():
            _read_chunks(request, limit + 1)
        if _length_of(request) <= limit:
            return get_response(request)
        response = too_large(request, _rule_for(request))
        if request.path_info.startswith("/api/v1/"):
            # As the API has always answered it.
            response.status_code = 400
        response._resource_closers.append(lambda: _discard_body(request))  # type: ignore[attr-defined]
        return response

    return middleware


def _limit_for(request: HttpRequest) -> int:
    if request.path_info.startswith("/api/v1/"):
        return API_BYTES
    typed_bytes: int = settings.DATA_UPLOAD_MAX_MEMORY_SIZE
    if request.content_type == "multipart/form-data":
        return MAX_BYTES + typed_bytes
    return typed_bytes


def _rule_for(request: HttpRequest) -> str:
    if request.path_info.startswith("/api/v1/"):
        return f"A body can be at most {API_BYTES // MEGABYTE} MB."
    return ""


def _length_of(request: HttpRequest) -> int:
    """Django reads no more than this, whatever is sent."""
    try:
        return int(request.META.get("CONTENT_LENGTH", ""))
    except ValueError:
        return 0


def _read_chunks(request: HttpRequest, most: int) -> None:
    """A chunked body states no length, and Django would take it for empty."""
    body = request.META["wsgi.input"].read(most)
    request.META["CONTENT_LENGTH"] = str(len(body))
    request._stream = io.BytesIO(body)


def _discard_body(request: HttpRequest) -> None:
    """Runs once the answer is sent. A browser that cannot finish sending would show a network error."""
    client = request.META.get("gunicorn.socket")
    if client is None:
        return
    give_up_at = time.monotonic() + DISCARD_SECONDS
    with suppress(OSError):
        client.settimeout(DISCARD_PAUSE_SECONDS)
        while time.monotonic() < give_up_at and request.META["wsgi.input"].read(65536):
            pass
