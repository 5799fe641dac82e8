"""The home page, and the context of the header and menu around every page."""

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
    """Return what `base.html` shows around every page. This is a context processor."""
    context = {"trial": current_study().trial, "synthetic": is_synthetic, "version": __version__}
    user = getattr(request, "user", None)
    if not isinstance(user, User):
        return context
    links = _menu(user, request.path)
    # A role held at several sites is named once.
    roles = dict.fromkeys(grant.get_role_display() for grant in user.current_grants)
    return context | {
        "links": links,
        "frame_addresses": {name: _address_of(name) for name in FRAME_ROUTES},
        "idle_seconds": idle_seconds(),
        "roles": list(roles),
    }


def _menu(user: User, path: str) -> list[dict[str, Any]]:
    """Return the user's menu. The current link is the one with the longest address that begins the path."""
    links = [(link.label, _address_of(link.route)) for link in pages.links_for(user)]
    matching = [address for _, address in links if path.startswith(address)]
    current = max(matching, key=len, default="")
    # Every path begins with the home page's address, so only an exact match counts for it.
    menu = [{"label": "Home", "address": "/", "current": path == "/"}]
    for label, address in links:
        menu.append({"label": label, "address": address, "current": address == current})
    return menu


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
