"""The pages on which the statistician decides about vectors, and the home page's panels about that."""

from collections.abc import Callable
from functools import partial
from typing import Any

from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse

from adaptive.actions import vectors as actions
from adaptive.selectors import interims_for, unpublished_crossings_for
from adaptive.vectors import awaiting_decision, hold_in_force
from adaptive.views.availability import adaptive_or_404, is_adaptive
from hobit import clock
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.web.forms import PlainForm, ReasonField, attempt

FOR_THE_BOARD = "The board reads this in the closed report, so name no arm and no treatment."


class DecisionForm(PlainForm):
    reason = ReasonField(help_text=FOR_THE_BOARD)


@access(Permission.RUN_INTERIM)
def hold(request: SignedInRequest) -> HttpResponse:
    effect = (
        "Interims still run on schedule, and the board still gets their advice. "
        "Each vector then waits for you to publish or decline it."
    )
    return _decide(request, actions.hold_vectors, "Hold vectors", effect, reverse("interims"))


@access(Permission.RUN_INTERIM)
def lift(request: SignedInRequest) -> HttpResponse:
    effect = "Later interims will publish their vectors. One that is held already still needs your decision."
    return _decide(request, actions.lift_hold, "Lift the hold", effect, reverse("interims"))


@access(Permission.RUN_INTERIM)
def publish(request: SignedInRequest, number: int) -> HttpResponse:
    effect = "The next randomization will use its vector, and the board will get its advice."
    return _decide_on_interim(request, number, actions.publish_interim, "Publish", effect)


@access(Permission.RUN_INTERIM)
def decline(request: SignedInRequest, number: int) -> HttpResponse:
    effect = (
        "Its vector can then never be published, and its advice no longer stands. "
        "The board still sees what it found."
    )
    return _decide_on_interim(request, number, actions.decline_interim, "Decline", effect)


@access(Permission.RUN_INTERIM)
def withdraw(request: SignedInRequest, number: int) -> HttpResponse:
    effect = (
        "The earlier shares return at once, and its advice no longer stands. The board still sees what it "
        "found. Assignments and envelopes that were drawn by its vector stay. This cannot be undone."
    )
    return _decide_on_interim(request, number, actions.withdraw_interim, "Withdraw", effect)


def _decide_on_interim(
    request: SignedInRequest, number: int, act: Callable[..., None], verb: str, effect: str
) -> HttpResponse:
    get_object_or_404(interims_for(request.user), number=number)
    back = reverse("interim", args=[number])
    return _decide(request, partial(act, number=number), f"{verb} interim {number}", effect, back)


def _decide(
    request: SignedInRequest, act: Callable[..., None], title: str, effect: str, back: str
) -> HttpResponse:
    """Ask for a reason, take the decision with it, and go back."""
    adaptive_or_404()
    form = DecisionForm.of(request)
    if attempt(form, lambda typed: act(reason=typed["reason"], by=request.user)):
        return redirect(back)
    context = {"form": form, "title": title, "effect": effect, "back": back}
    return render(request, "adaptive/decide.html", context)


def task_panel(user: User) -> dict[str, Any] | None:
    """Return the hold and the held interims that need a decision, or None if there are neither."""
    if not is_adaptive():
        return None
    held = awaiting_decision()
    vector_hold = hold_in_force()
    if not held and not vector_hold:
        return None
    return {"held": held, "hold": vector_hold, "now": clock.now()}


def boundaries_panel(user: User) -> dict[str, Any] | None:
    """Return the crossed boundaries that no published interim shows, so that no decision can hide one."""
    if not is_adaptive():
        return None
    crossings = unpublished_crossings_for(user)
    return {"crossings": crossings} if crossings else None
