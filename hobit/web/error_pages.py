"""The answers to a request that failed. None of them uses the database."""

import sys
from typing import Any

from django.conf import settings
from django.contrib.sessions.exceptions import SessionInterrupted
from django.core.exceptions import BadRequest, RequestDataTooBig, SuspiciousOperation
from django.http import HttpRequest, HttpResponse, JsonResponse
from django.http.multipartparser import MultiPartParserError
from django.template.loader import render_to_string
from django.utils.cache import add_never_cache_headers
from django.views import defaults

from hobit.accounts.access import CONTENT_SECURITY_POLICY
from hobit.accounts.unsent import SECRETS, Fields, posted_fields
from hobit.database.deadline import current_deadline
from hobit.database.failures import is_lock_timeout, is_unavailable
from hobit.liveness.failed_randomizations import record_failure
from hobit.tables.limits import MAX_BYTES, MEGABYTE
from hobit.web.deadlines import database_in_doubt
from hobit.web.request_kinds import RequestKind, kind_of, study_id_in

RETRY_AFTER_SECONDS = 5
# Sent by the Try again button of the Randomize pages.
TRIED_AGAIN = ":tried_again"

NOTHING_DRAWN = "This request drew no arm: other work holds a lock that randomizing needs."
OUTCOME_UNKNOWN = "It is not known whether the patient was randomized."
RANDOMIZING_ADVICE = (
    "Send the same request once more: it gives the same assignment if one was made. If that fails too, "
    "open the site's lowest-numbered sealed envelope and do not randomize again. "
    "Record the envelope later: it stands."
)
BUSY = "The database is busy with other work on the same data."
AWAY = "The database did not answer in time."


def bad_request(request: HttpRequest, exception: Exception) -> HttpResponse:
    """Answer a request that Django could not accept. This is `handler400`."""
    # The usual page says that nothing was saved. But a session is written after the view has committed.
    if isinstance(exception, SessionInterrupted):
        return server_error(request)
    if isinstance(exception, RequestDataTooBig):
        return too_large(request)
    return defaults.bad_request(request, exception)


def server_error(request: HttpRequest) -> HttpResponse:
    """Answer an unhandled exception from a view or a middleware. This is `handler500`."""
    # Django calls this while it handles the exception, but does not pass it.
    error = sys.exc_info()[1]
    is_randomizing = kind_of(request.path_info) is RequestKind.RANDOMIZING
    if not is_unavailable(error):
        if is_randomizing:
            return _randomizing_failed(request, is_locked=False, status=500)
        return defaults.server_error(request)

    is_locked = is_lock_timeout(error)
    if not is_locked:
        database_in_doubt.set()
    if is_randomizing:
        response = _randomizing_failed(request, is_locked=is_locked, status=503)
    else:
        response = _unavailable(request, BUSY if is_locked else AWAY)
    response["Retry-After"] = RETRY_AFTER_SECONDS
    return response


def too_large(request: HttpRequest, rule: str = "") -> HttpResponse:
    """Answer a request whose body is too large. `rule` states the limit, if it is not the usual one."""
    if not rule:
        file_megabytes = MAX_BYTES // MEGABYTE
        typed_megabytes = settings.DATA_UPLOAD_MAX_MEMORY_SIZE / MEGABYTE
        rule = (
            f"A file can be at most {file_megabytes} MB, "
            f"and what is typed or pasted at most {typed_megabytes:.1f} MB."
        )
    if _is_api(request):
        return _json(request, f"The request is too large, and nothing was saved. {rule}", 413)
    return _page("413.html", {"rule": rule}, 413)


def _randomizing_failed(request: HttpRequest, *, is_locked: bool, status: int) -> HttpResponse:
    """Say what is known about a failed randomization, and what the site must do next."""
    deadline = current_deadline()
    is_post = request.method == "POST"
    is_asking_for_draw = is_post and not request.path_info.endswith(("/assignment/", "/receipt/"))
    study_id = study_id_in(request.path_info)
    fields = _fields_to_resend(request)
    has_tried_again = TRIED_AGAIN in request.GET or TRIED_AGAIN in dict(fields)
    if is_asking_for_draw:
        record_failure(request, study_id, was_last_try=has_tried_again)
    has_begun_draw = deadline is not None and deadline.has_begun_draw
    # Only a lock timeout before the draw proves that no arm was assigned.
    drew_nothing = is_asking_for_draw and is_locked and not has_begun_draw
    if _is_api(request):
        if not is_asking_for_draw:
            return _json(request, "The assignment cannot be read now. Send the same request again.", status)
        outcome = NOTHING_DRAWN if drew_nothing else OUTCOME_UNKNOWN
        return _json(request, f"{outcome} {RANDOMIZING_ADVICE}", status)
    context = {
        "study_id": study_id,
        "is_asking_for_draw": is_asking_for_draw,
        "drew_nothing": drew_nothing,
        "has_tried_again": has_tried_again,
        "method": "post" if is_post else "get",
        "address": request.get_full_path(),
        "fields": fields if is_post else list(request.GET.items()),
    }
    return _page("unavailable/randomizing.html", context, status)


def _unavailable(request: HttpRequest, cause: str) -> HttpResponse:
    if _is_api(request):
        return _json(request, f"{cause} Send the same request again: nothing is stored twice.", 503)
    fields = _fields_to_resend(request)
    context = {
        "cause": cause,
        "address": request.get_full_path(),
        "fields": fields,
        "has_file": bool(fields and request.FILES),
        # A password is never written into a page, so such a form is filled in again.
        "has_password": bool(fields) and not SECRETS.isdisjoint(request.POST),
    }
    return _page("unavailable/page.html", context, 503)


def _fields_to_resend(request: HttpRequest) -> Fields:
    """Return the posted fields, for a form that sends them again.

    They include the CSRF token that came, never a new one: this request may not have been checked yet.
    """
    if request.method != "POST":
        return []
    try:
        token = request.POST.get("csrfmiddlewaretoken", "")
    except (BadRequest, SuspiciousOperation, MultiPartParserError, OSError):
        return []
    return [("csrfmiddlewaretoken", token), *posted_fields(request)]


def _is_api(request: HttpRequest) -> bool:
    return request.path_info.startswith("/api/")


def _json(request: HttpRequest, message: str, status: int) -> HttpResponse:
    # REDCap's clients look for "error".
    key = "error" if request.path_info == "/api/" else "detail"
    return JsonResponse({key: message}, status=status)


def _page(template: str, context: dict[str, Any], status: int) -> HttpResponse:
    """Render an error page without the request, because the context processors need the database."""
    response = HttpResponse(render_to_string(template, context), status=status)
    add_never_cache_headers(response)
    response["Content-Security-Policy"] = CONTENT_SECURITY_POLICY
    return response
