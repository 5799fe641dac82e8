"""The public health endpoints, and the administrator's health page and home panel."""

from typing import Any

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from hobit.accounts.access import Open, SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.trial.selectors import is_synthetic
from operations.health.checks import examine, examine_in_detail, failing
from operations.health.items import Item, State


@access(Open.TO_ANYONE)
@require_safe
def health(request: HttpRequest) -> HttpResponse:
    """Answer with each check's state, and with status 503 if any is failing.

    It gives only states: even the time of an email would tell a stranger when someone was enrolled.
    """
    items = examine()
    states = {item.name: item.state for item in items}
    if failing(items):
        return JsonResponse({"status": State.FAILING, "checks": states}, status=503)
    return JsonResponse({"status": State.OK, "checks": states})


@access(Open.TO_ANYONE)
@require_safe
def live(request: HttpRequest) -> HttpResponse:
    """Answer if this web server is alive. It checks nothing that restarting it could not fix."""
    return JsonResponse({"status": State.OK})


@access(Permission.VIEW_HEALTH)
def details(request: SignedInRequest) -> HttpResponse:
    items = examine_in_detail()
    return render(request, "health/details.html", {"items": items, "failing": failing(items)})


def home_panel(user: User) -> dict[str, Any] | None:
    """Return the context of the home page's panel, or None if nothing needs attention."""
    shown_states = [State.FAILING]
    # The demo shows no notices, because its email is meant to go to files.
    if not is_synthetic():
        shown_states.append(State.NOTICE)
    items = [item for item in examine() if item.state in shown_states and not _is_starting(item)]
    # Vacant roles have a panel of their own, which names them.
    items = [item for item in items if item.name != "roles"]
    if not items:
        return None
    return {"items": items}


def _is_starting(item: Item) -> bool:
    """Return whether this is a simulator that has not been heard yet. At low priority, it starts last."""
    return item.name == "simulator" and item.at is None
