"""Every view says who may reach it. One that does not is closed to all."""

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
    TO_ANYONE = auto()
    TO_SIGNED_IN = auto()


class SignedInRequest(HttpRequest):
    user: User


def access(rule: Permission | Open) -> Callable[[View], View]:
    """The first gate only. Selectors then narrow to the user's sites, and actions check again."""

    def declare(view: View) -> View:
        vars(view)["access_rule"] = rule
        return view

    return declare


class AccessMiddleware:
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
        # In place of Django's lazy stand-in, which slows each of a page's many questions about the user.
        request.user = get_user(request)
        # A panel that refreshes itself is no sign that anyone is there.
        seconds_left(request, is_activity=request.method != "GET" or "HX-Request" not in request.headers)
        if not isinstance(request.user, User):
            return ask_to_sign_in(request)
        if isinstance(rule, Permission):
            require_somewhere(request.user, rule)
        return None

    def process_exception(self, request: HttpRequest, exception: Exception) -> HttpResponse | None:
        return redirect("assignment", exception.study_id) if isinstance(exception, ArmUnseen) else None
