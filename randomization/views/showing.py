"""Keeps a site that has opened an envelope from being shown a second arm.

The answer to Randomize sets a cookie, and the assignment's page takes it away again. So a browser that still
has it never got that page, whatever the server sent. It is no permission: whoever may randomize could also
just say what happened.
"""

from datetime import timedelta
from typing import Any

from django.conf import settings
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.urls import reverse
from django.utils.deprecation import MiddlewareMixin

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import can_somewhere
from hobit.accounts.roles import Permission
from hobit.trial.models import Subject

# Long enough for a slow answer and one retry.
JUST_NOW = timedelta(seconds=60)
ASK = "ask"
ON_THE_WAY = ("randomize", "assignment", "record_envelope")


def await_page(response: HttpResponse, study_id: str) -> HttpResponse:
    lifetime = settings.SESSION_COOKIE_AGE
    response.set_cookie(_cookie(study_id), "1", max_age=lifetime, httponly=True, samesite="Lax")
    return response


def stop_awaiting(response: HttpResponse, study_id: str) -> HttpResponse:
    response.delete_cookie(_cookie(study_id), samesite="Lax")
    return response


def is_awaiting(request: HttpRequest, study_id: str) -> bool:
    return bool(request.COOKIES.get(_cookie(study_id)))


def has_just_randomized(request: HttpRequest, subject: Subject) -> bool:
    """Whether this request follows straight on from a press of Randomize."""
    is_recent = subject.enrolled_at is not None and clock.now() - subject.enrolled_at <= JUST_NOW
    return is_recent and is_awaiting(request, subject.study_id) and ASK not in request.GET


class AskFirstMiddleware(MiddlewareMixin):
    """Any other way to a subject whose page never arrived leads to the question about an envelope."""

    def process_view(self, request: HttpRequest, view: Any, args: Any, kwargs: Any) -> HttpResponse | None:
        study_id = kwargs.get("study_id")
        route = request.resolver_match
        if route is None or route.namespace or route.url_name in ON_THE_WAY or request.method != "GET":
            return None
        # On a shared tablet, the next user may be one who never randomizes.
        user = request.user
        if (
            study_id
            and is_awaiting(request, study_id)
            and isinstance(user, User)
            and can_somewhere(user, Permission.RANDOMIZE)
        ):
            return redirect(f"{reverse('assignment', args=[study_id])}?{ASK}")
        return None


def _cookie(study_id: str) -> str:
    return f"awaits-{study_id}"
