"""Keeps a site that has opened an envelope from being shown a second arm.

A browser sends back a receipt once it has drawn the assignment's page. Until then everyone at the site is
asked about an envelope first, at whichever browser.

A script, or a browser too old to say that it is one, sends no receipt. For those, the answer to Randomize
sets an `awaits-` cookie, and the assignment's page takes it away again. So a client that still has it never
got that page. The cookie is no permission: whoever may randomize could also just say what happened.
"""

from contextlib import suppress
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect
from django.urls import reverse
from django.utils.deprecation import MiddlewareMixin

from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can_somewhere
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.trial.selectors import subjects_for
from randomization.actions.receipts import accept_receipt
from randomization.models import Assignment

# Long enough for a slow answer and one retry.
JUST_NOW = timedelta(seconds=60)
# The query parameter that makes the assignment's page ask about an envelope, however new the draw is.
ASK = "ask"
# These lead to the assignment or to the question, so the middleware never redirects them.
EXEMPT_ROUTES = ("randomize", "assignment", "assignment_receipt", "record_envelope")
# receipt.js keeps the receipt in a cookie too, so that the browser's next request cannot overtake it.
RECEIPT_COOKIE_PREFIX = "receipt-"


@access(Permission.RANDOMIZE)
def assignment_receipt(request: SignedInRequest, study_id: str) -> HttpResponse:
    """Take the receipt for an assignment's page. It is a GET, so that an image can send it too."""
    subject = get_object_or_404(subjects_for(request.user, Permission.RANDOMIZE), study_id=study_id)
    try:
        accept_receipt(subject=subject, receipt=request.GET.get("receipt", ""), by=request.user)
    except Refused as refusal:
        return HttpResponse(str(refusal), content_type="text/plain", status=400)
    return HttpResponse(status=204)


def is_browser(request: HttpRequest) -> bool:
    """Whether this is a browser that is loading a page, and so will send the page's receipt."""
    return request.headers.get("Sec-Fetch-Dest") == "document"


def await_page(response: HttpResponse, study_id: str) -> HttpResponse:
    """Set the cookie that says that this client has yet to get the assignment's page."""
    lifetime = settings.SESSION_COOKIE_AGE
    response.set_cookie(_awaiting_cookie_name(study_id), "1", max_age=lifetime, httponly=True, samesite="Lax")
    return response


def stop_awaiting(response: HttpResponse, study_id: str) -> HttpResponse:
    """Delete the cookie that `await_page` set."""
    response.delete_cookie(_awaiting_cookie_name(study_id), samesite="Lax")
    return response


def is_awaiting(request: HttpRequest, study_id: str) -> bool:
    """Whether this client pressed Randomize, and has not had the assignment's page since."""
    return bool(request.COOKIES.get(_awaiting_cookie_name(study_id)))


def never_arrived(request: HttpRequest, study_id: str) -> bool:
    """Whether a draw that counts as seen was in fact lost on its way to this client.

    This is never so for a browser. Its own lost page leaves the draw unseen, so a colleague must have
    seen this one.
    """
    return is_awaiting(request, study_id) and not is_browser(request)


def has_just_randomized(request: HttpRequest, assignment: Assignment) -> bool:
    """Whether this request follows straight on from the user's own draw.

    A colleague who presses Randomize too gets the same draw, but cannot know what became of the first press.
    """
    is_own = assignment.recorded_by_id == request.user.pk
    is_recent = clock.now() - assignment.randomized_at <= JUST_NOW
    has_pressed = is_awaiting(request, assignment.subject.study_id) and ASK not in request.GET
    return is_own and is_recent and has_pressed


class AskFirstMiddleware(MiddlewareMixin):
    """Takes any receipts in the cookies, and leads a client whose page never arrived to the question."""

    def process_view(self, request: HttpRequest, view: Any, args: Any, kwargs: Any) -> HttpResponse | None:
        route = request.resolver_match
        if route is None or route.namespace:
            return None
        _accept_receipt_cookies(request)
        study_id = kwargs.get("study_id")
        if route.url_name in EXEMPT_ROUTES or request.method != "GET":
            return None
        if study_id and is_awaiting(request, study_id) and _may_randomize(request):
            return redirect(f"{reverse('assignment', args=[study_id])}?{ASK}")
        return None

    def process_response(self, request: HttpRequest, response: HttpResponse) -> HttpResponse:
        for name in getattr(request, "spent_receipt_cookies", []):
            response.delete_cookie(name, samesite="Lax")
        return response


def _accept_receipt_cookies(request: HttpRequest) -> None:
    names = [name for name in request.COOKIES if name.startswith(RECEIPT_COOKIE_PREFIX)]
    # On a page that anyone may open, such as the health check, the user is Django's lazy stand-in.
    # `isinstance` would make that read the database.
    if not names or type(request.user) is not User:
        return
    study_ids = [name.removeprefix(RECEIPT_COOKIE_PREFIX) for name in names]
    subjects = subjects_for(request.user, Permission.RANDOMIZE).filter(study_id__in=study_ids)
    spent = []
    for subject in subjects:
        name = RECEIPT_COOKIE_PREFIX + subject.study_id
        with suppress(Refused):
            accept_receipt(subject=subject, receipt=request.COOKIES[name], by=request.user)
        spent.append(name)
    # `process_response` deletes these.
    vars(request)["spent_receipt_cookies"] = spent


def _may_randomize(request: HttpRequest) -> bool:
    """Whether the user may randomize anywhere. On a shared tablet, the cookie can be a colleague's."""
    return isinstance(request.user, User) and can_somewhere(request.user, Permission.RANDOMIZE)


def _awaiting_cookie_name(study_id: str) -> str:
    return f"awaits-{study_id}"
