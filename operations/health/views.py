from typing import Any

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from hobit.accounts.access import Open, SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.trial.selectors import is_synthetic
from operations.health.checks import Item, State, examine, examine_in_detail, failing


@access(Open.TO_ANYONE)
@require_safe
def health(request: HttpRequest) -> HttpResponse:
    """States only: even the time of a message would tell a stranger when someone was enrolled."""
    items = examine()
    state = State.FAILING if failing(items) else State.OK
    return JsonResponse(
        {"status": state, "checks": {item.name: item.state for item in items}},
        status=200 if state is State.OK else 503,
    )


@access(Open.TO_ANYONE)
@require_safe
def live(request: HttpRequest) -> HttpResponse:
    """Only what restarting this web server could mend."""
    return JsonResponse({"status": State.OK})


@access(Permission.VIEW_HEALTH)
def details(request: SignedInRequest) -> HttpResponse:
    items = examine_in_detail()
    return render(request, "health/details.html", {"items": items, "failing": failing(items)})


def home_panel(user: User) -> dict[str, Any] | None:
    # The demo's mail is meant to go to files.
    shown = (State.FAILING,) if is_synthetic() else (State.FAILING, State.NOTICE)
    items = [item for item in examine() if item.state in shown and not _is_starting(item)]
    return {"items": items} if items else None


def _is_starting(item: Item) -> bool:
    """The simulator yields to all else, so it is heard last."""
    return item.name == "simulator" and item.at is None
