"""The pages that suspend, resume and drop arms. Templates get an arm's label, and never its number."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any
from uuid import uuid4

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.debug import sensitive_post_parameters

from crfs.views.signing import CredentialsForm
from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.web.forms import PlainForm, ReasonField, attempt
from randomization.actions import arm_orders
from randomization.arm_names import NamedArm, may_read_grounds, named_arms, side_of
from randomization.arm_status import closed_after, closed_arms, pending_orders, signed_orders
from randomization.models import ArmOrder, ArmState, Side

VERBS: dict[str, str] = {ArmState.SUSPENDED: "Suspend", ArmState.OPEN: "Resume", ArmState.DROPPED: "Drop"}
STOP = "stop"
FINISH = "finish"
READERS = {
    Side.BOARD: "Only the board and the unblinded statistician can read it.",
    Side.SPONSOR: "Only the principal investigator and the unblinded statistician can read it.",
    Side.STATISTICIAN: "Only the unblinded statistician can read it.",
}


class OrderForm(CredentialsForm):
    field_order = ["arm", "state", "subjects", "grounds"]

    arm = forms.ChoiceField()
    state = forms.TypedChoiceField(
        label="Order",
        choices=[
            (ArmState.SUSPENDED, "Suspend: nobody is assigned to it until it is resumed"),
            (ArmState.DROPPED, "Drop: nobody is ever assigned to it again"),
            (ArmState.OPEN, "Resume a suspended arm"),
        ],
        coerce=ArmState,
        widget=forms.RadioSelect,
    )
    subjects = forms.ChoiceField(
        label="Subjects who are on this treatment",
        choices=[(STOP, "Stop now"), (FINISH, "Finish their course, if they have begun it")],
        initial=STOP,
        widget=forms.RadioSelect,
        help_text="Does not apply to resuming. Everyone stays in follow-up.",
    )
    grounds = ReasonField(label="Reason")
    request_key = forms.UUIDField(widget=forms.HiddenInput, initial=uuid4)

    def __init__(self, *args: Any, user: User, **options: Any) -> None:
        super().__init__(*args, **options)
        self.arm_by_key = {arm.key: arm for arm in named_arms(user).values() if arm.key}
        choices = [(key, arm.label) for key, arm in self.arm_by_key.items()]
        self.fields["arm"] = forms.ChoiceField(
            choices=[("", "Choose an arm"), *choices],
            error_messages={"invalid_choice": "Choose one of the active arms."},
        )
        self.fields["grounds"].help_text = READERS[side_of(user)]


class RejectionForm(PlainForm):
    grounds = ReasonField(label="Reason")


@dataclass(frozen=True)
class ShownOrder:
    """An order as one user may see it. Grounds that they may not read are None."""

    order: ArmOrder
    title: str
    is_own: bool
    grounds: str | None
    decision_grounds: str | None

    @classmethod
    def of(cls, order: ArmOrder, user: User, arms: dict[int, NamedArm]) -> "ShownOrder":
        may_read_decision = may_read_grounds(user, order.decider_side)
        return cls(
            order=order,
            title=f"{VERBS[order.state]}: {arms[order.arm].label}",
            is_own=order.proposed_by_id == user.pk,
            grounds=order.grounds if may_read_grounds(user, order.proposer_side) else None,
            decision_grounds=order.decision_grounds if may_read_decision else None,
        )


@dataclass(frozen=True)
class ArmRow:
    """One arm's line on the overview."""

    key: str
    label: str
    state: str
    since: datetime | None
    lets_finish: bool
    pending: ArmOrder | None


@access(Permission.SIGN_ARM_ORDERS)
def overview(request: SignedInRequest) -> HttpResponse:
    """Show the state of each active arm, and every order."""
    arms = named_arms(request.user)
    signed = list(signed_orders())
    latest_by_arm = {order.arm: order for order in signed}
    pending_by_arm = {order.arm: order for order in pending_orders()}
    rows = []
    for arm in arms.values():
        # Its place in the list would say which arm it is.
        if not arm.key:
            continue
        latest = latest_by_arm.get(arm.number)
        row = ArmRow(
            key=arm.key,
            label=arm.label,
            state=latest.state if latest else ArmState.OPEN,
            since=latest.decided_at if latest else None,
            lets_finish=bool(latest and latest.lets_finish),
            pending=pending_by_arm.get(arm.number),
        )
        rows.append(row)
    orders = ArmOrder.objects.select_related("proposed_by", "decided_by").order_by("-pk")
    context = {
        "rows": rows,
        "orders": [ShownOrder.of(order, request.user, arms) for order in orders],
        "is_stopped": closed_after(signed) >= arms.keys(),
    }
    return render(request, "randomization/arms.html", context)


@access(Permission.SIGN_ARM_ORDERS)
@sensitive_post_parameters("password")
def propose(request: SignedInRequest) -> HttpResponse:
    initial = {"arm": request.GET.get("arm"), "state": request.GET.get("state")}
    form = OrderForm.of(request, user=request.user, initial=initial)

    def sign(entered: dict[str, Any]) -> None:
        order = arm_orders.propose_order(
            arm=form.arm_by_key[entered["arm"]].number,
            state=entered["state"],
            lets_finish=entered["subjects"] == FINISH,
            grounds=entered["grounds"],
            request_key=entered["request_key"],
            username=entered["username"],
            password=entered["password"],
            by=request.user,
        )
        messages.success(request, f"{order} is signed. Nothing changes until a second person signs it.")

    if attempt(form, sign):
        return redirect("arms")
    return render(request, "randomization/propose_arm_order.html", {"form": form, "back": reverse("arms")})


@access(Permission.SIGN_ARM_ORDERS)
@sensitive_post_parameters("password")
def order_page(request: SignedInRequest, number: int) -> HttpResponse:
    """Show an order, and take its second signature."""
    order = get_object_or_404(ArmOrder, pk=number)
    form = CredentialsForm.of(request)
    if attempt(form, lambda entered: arm_orders.countersign_order(order=order, by=request.user, **entered)):
        messages.success(request, f"{order} has taken effect.")
        return redirect("arms")
    arms = named_arms(request.user)
    open_arms = arms.keys() - closed_arms()
    context = {
        "shown": ShownOrder.of(order, request.user, arms),
        "form": form,
        "closes_last_arm": order.state != ArmState.OPEN and open_arms == {order.arm},
        "back": reverse("arms"),
    }
    return render(request, "randomization/arm_order.html", context)


@access(Permission.SIGN_ARM_ORDERS)
def reject(request: SignedInRequest, number: int) -> HttpResponse:
    """Decline an order, or withdraw one's own."""
    order = get_object_or_404(ArmOrder, pk=number)
    form = RejectionForm.of(request)
    form.fields["grounds"].help_text = READERS[side_of(request.user)]
    if attempt(form, lambda entered: arm_orders.reject_order(order=order, by=request.user, **entered)):
        messages.success(request, f"{order} was {order.outcome}.")
        return redirect("arms")
    shown = ShownOrder.of(order, request.user, named_arms(request.user))
    context = {
        "shown": shown,
        "form": form,
        "button": "Withdraw the order" if shown.is_own else "Decline the order",
        "back": reverse("arm_order", args=[number]),
    }
    return render(request, "randomization/reject_arm_order.html", context)


def pending_panel(user: User) -> dict[str, Any] | None:
    """List the orders that await a second signature on the home page."""
    pending = list(pending_orders().select_related("proposed_by"))
    if not pending:
        return None
    arms = named_arms(user)
    return {"orders": [ShownOrder.of(order, user, arms) for order in pending]}


def board_panel(user: User) -> dict[str, Any] | None:
    """Tell the board on its home page which arms are closed, and lead it to the orders."""
    if side_of(user) is not Side.BOARD:
        return None
    closed = closed_arms()
    return {"closed": [arm.label for arm in named_arms(user).values() if arm.number in closed]}
