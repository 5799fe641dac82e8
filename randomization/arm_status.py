"""Which arms are suspended or dropped, by the orders that have taken effect. Not limited to a user.

`apply_closed_arms(shares, closed_arms())` gives a vector of shares as the draw would use it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, cast

from django.db.models import QuerySet

from randomization.balance.closing import apply_closed_arms
from randomization.models import ArmOrder, ArmState

__all__ = [
    "ArmChange",
    "apply_closed_arms",
    "arm_changes",
    "closed_after",
    "closed_arms",
    "pending_orders",
    "signed_orders",
]

State = Literal["suspended", "open", "dropped"]


@dataclass(frozen=True)
class ArmChange:
    """An order that took effect: from the instant `at`, the arm was in this state."""

    arm: int
    state: State
    at: datetime


def signed_orders() -> QuerySet[ArmOrder]:
    """Return the orders that took effect, oldest first."""
    return ArmOrder.objects.filter(outcome=ArmOrder.Outcome.SIGNED).order_by("decided_at", "pk")


def pending_orders() -> QuerySet[ArmOrder]:
    """Return the orders that await a second signature, oldest first."""
    return ArmOrder.objects.filter(outcome=ArmOrder.Outcome.PENDING).order_by("pk")


def arm_changes() -> list[ArmChange]:
    """Return a change for each order that took effect, oldest first."""
    rows = signed_orders().values_list("arm", "state", "decided_at")
    return [ArmChange(arm, cast(State, state), cast(datetime, at)) for arm, state, at in rows]


def closed_arms(at: datetime | None = None) -> frozenset[int]:
    """Return the arms that were suspended or dropped at an instant, or are now."""
    return closed_after(change for change in arm_changes() if at is None or change.at <= at)


def closed_after(changes: Iterable[ArmChange | ArmOrder]) -> frozenset[int]:
    """Return the arms that these changes, oldest first, leave suspended or dropped."""
    latest_states = {change.arm: change.state for change in changes}
    return frozenset(arm for arm, state in latest_states.items() if state != ArmState.OPEN)
