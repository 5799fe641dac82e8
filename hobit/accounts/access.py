"""The `@access` decorator, by which each view says who may reach it, and the middleware that enforces it."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, TypeVar

from django.contrib.auth.middleware import get_user
from django.http import HttpRequest, HttpResponse, HttpResponseBase
from django.shortcuts import redirect
from django.utils.cache import add_never_cache_headers

from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, require_somewhere
from hobit.accounts.roles import Permission
from hobit.accounts.sessions import seconds_left
from hobit.accounts.unsent import ask_to_sign_in
from hobit.errors import ArmUnseen

View = TypeVar("View", bound=Callable[..., HttpResponseBase])

CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)


class Open(Enum):
    """The access rules for views that need no particular permission."""

    TO_ANYONE = auto()
    TO_SIGNED_IN = auto()


class SignedInRequest(HttpRequest):
    """The type of a request that has passed the middleware with a user signed in."""

    user: User


def access(rule: Permission | Open) -> Callable[[View], View]:
    """Declare who may reach a view. A view without this decorator is closed to everyone.

    This is only the first check. Selectors then narrow to the user's sites, and actions check again.
    """

    def declare(view: View) -> View:
        vars(view)["access_rule"] = rule
        return view

    return declare


class AccessMiddleware:
    """Enforces each view's access rule, ends idle sessions, and adds the security headers."""

    def __init__(self, get_response: Callable[[HttpRequest], HttpResponse]) -> None:
        self.get_response = get_response

    def __call__(self, request: HttpRequest) -> HttpResponse:
        response = self.get_response(request)
        # A shared bedside tablet must not show an arm to the next user through the Back button.
        add_never_cache_headers(response)
        response.setdefault("Content-Security-Policy", CONTENT_SECURITY_POLICY)
        return response

    def process_view(self, request: HttpRequest, view: Any, *_: Any) -> HttpResponse | None:
        rule = getattr(view, "access_rule", None)
        if rule is None:
            raise NotAllowed("This page declares no permission, so it is closed.")
        if rule is Open.TO_ANYONE:
            return None
        # Replace Django's lazy user object, which slows each of a page's many permission checks.
        request.user = get_user(request)
        # A panel that refreshes itself is no sign that anyone is there.
        is_background_refresh = request.method == "GET" and "HX-Request" in request.headers
        # This signs the user out if the session's time is up.
        seconds_left(request, is_activity=not is_background_refresh)
        if not isinstance(request.user, User):
            return ask_to_sign_in(request)
        if isinstance(rule, Permission):
            require_somewhere(request.user, rule)
        return None

    def process_exception(self, request: HttpRequest, exception: Exception) -> HttpResponse | None:
        if isinstance(exception, ArmUnseen):
            return redirect("assignment", exception.study_id)
        return None
