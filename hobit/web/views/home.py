from functools import cache
from typing import Any

from django.http import HttpRequest, HttpResponse
from django.shortcuts import render
from django.urls import reverse

from hobit import __version__
from hobit.accounts.access import Open, SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.permissions import can_somewhere
from hobit.accounts.roles import Permission
from hobit.accounts.sessions import idle_seconds
from hobit.trial.selectors import is_synthetic
from hobit.trial.study import current_study
from hobit.web import pages

FRAME_ROUTES = ("own_account", "session_state", "sign_in", "sign_out", "go_on")


def frame(request: HttpRequest) -> dict[str, Any]:
    """What the frame around every page shows."""
    context = {"trial": current_study().trial, "synthetic": is_synthetic, "version": __version__}
    user = getattr(request, "user", None)
    if not isinstance(user, User):
        return context
    links = [("Home", "/"), *((link.label, _address_of(link.route)) for link in pages.links_for(user))]
    current = max((address for _, address in links if request.path.startswith(address)), key=len, default="")
    return context | {
        "links": [
            {
                "label": label,
                "address": address,
                "current": address == current and (address != "/" or request.path == "/"),
            }
            for label, address in links
        ],
        "frame_addresses": {name: _address_of(name) for name in FRAME_ROUTES},
        "idle_seconds": idle_seconds(),
        "roles": list(dict.fromkeys(grant.get_role_display() for grant in user.current_grants)),
    }


@cache
def _address_of(route: str) -> str:
    return reverse(route)


@access(Open.TO_SIGNED_IN)
def home(request: SignedInRequest) -> HttpResponse:
    context = {
        "panels": pages.HOME.render(request.user),
        "may_search": can_somewhere(request.user, Permission.VIEW_SUBJECTS),
    }
    return render(request, "trial/home.html", context)
