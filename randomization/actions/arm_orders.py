"""Proposes, countersigns, declines and withdraws the orders that suspend, resume or drop an arm.

What a signer types is called `grounds`, never `reason`: an audit reason is copied onto every row that the
action writes, and blinded staff can read some of those. For the same cause no message names the arm.
"""

from datetime import timedelta
from uuid import UUID

from hobit import clock
from hobit.accounts.actions.passwords import confirm_identity
from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import RIGHTS, Permission
from hobit.audit.actions import MAX_REASON_LENGTH, System, acting, action
from hobit.common.text import clean_text
from hobit.database.locks import transaction_lock
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from hobit.trial.actions import lock_every_subject
from hobit.trial.study import current_study
from randomization.actions.arm_subjects import updating_subjects_in
from randomization.actions.enrollment import email_affected_sites
from randomization.actions.replacements import replace_envelopes
from randomization.arm_names import side_of
from randomization.arm_status import closed_arms, pending_orders, signed_orders
from randomization.models import ArmOrder, ArmState
from randomization.state import Enrollment, last_sequence, lock_allocation

REMIND_EVERY = timedelta(hours=12)
SIGNING_ROLES = [role for role, rights in RIGHTS.items() if Permission.SIGN_ARM_ORDERS in rights.permissions]


def propose_order(
    *,
    arm: int,
    state: ArmState,
    lets_finish: bool = False,
    grounds: str,
    request_key: UUID,
    username: str,
    password: str,
    by: User,
) -> ArmOrder:
    """Sign a new order, which changes nothing until it is countersigned. Asking again returns the same."""
    require(by, Permission.SIGN_ARM_ORDERS)
    grounds = _checked_grounds(grounds)
    lets_finish = lets_finish and state != ArmState.OPEN
    _require_identity(username, password, by)
    with acting(by):
        _lock_orders()
        if earlier := ArmOrder.objects.filter(request_key=request_key).first():
            asked = (arm, state, lets_finish, by.pk)
            if (earlier.arm, earlier.state, earlier.lets_finish, earlier.proposed_by_id) != asked:
                raise Refused("This page has made an order already. Open it again to make another.")
            return earlier
        _require_possible(arm, state, lets_finish)
        order = ArmOrder.objects.create(
            request_key=request_key,
            arm=arm,
            state=state,
            lets_finish=lets_finish,
            grounds=grounds,
            proposed_at=clock.now(),
            proposed_by=by,
            proposer_side=side_of(by),
        )
        _email_signers(order, "proposed", "awaits a second signature", by)
    return order


def countersign_order(*, order: ArmOrder, username: str, password: str, by: User) -> None:
    """Give an order its second signature. It holds for every draw after this commit, whatever is locked."""
    require(by, Permission.SIGN_ARM_ORDERS)
    if order.proposed_by_id == by.pk:
        raise Refused("You proposed this order, so someone else must countersign it.")
    _require_identity(username, password, by)
    with acting(by):
        _lock_orders()
        if _is_repeated(order, ArmOrder.Outcome.SIGNED, by):
            return
        # Every subject, because a draw that is underway may be about to put one more in this arm.
        lock_every_subject()
        lock_allocation()
        closed_before = closed_arms()
        enrollment_before = Enrollment.now()
        order.last_sequence = last_sequence()
        with updating_subjects_in(order, by):
            _decide(order, ArmOrder.Outcome.SIGNED, by)
        if closed_arms() != closed_before:
            replace_envelopes(order, by)
        email_affected_sites(f"arm order {order.pk} enrollment", enrollment_before, by)
        _email_signers(order, "decided", "has taken effect", by)


@action
def reject_order(*, order: ArmOrder, grounds: str, by: User) -> None:
    """End a pending order with no effect. Its proposer withdraws it, and any other signer declines it."""
    require(by, Permission.SIGN_ARM_ORDERS)
    grounds = _checked_grounds(grounds)
    outcome = ArmOrder.Outcome.WITHDRAWN if order.proposed_by_id == by.pk else ArmOrder.Outcome.DECLINED
    _lock_orders()
    if _is_repeated(order, outcome, by):
        return
    order.decision_grounds = grounds
    _decide(order, outcome, by)
    _email_signers(order, "decided", f"was {outcome.value}", by)


@action
def remind_signers(*, by: System) -> None:
    """Email the signers once for each period that an order has waited. An order never lapses."""
    now = clock.now()
    for order in pending_orders():
        periods = (now - order.proposed_at) // REMIND_EVERY
        if periods >= 1:
            news = "is overdue for a second signature" if order.is_overdue else "still awaits a signature"
            _email_signers(order, f"reminder {periods}", news, by)


def _lock_orders() -> None:
    """Make other changes to orders wait. Take this before any subject's lock, and the allocation's."""
    transaction_lock("arm orders")


def _checked_grounds(grounds: str) -> str:
    grounds = clean_text(grounds)
    if not grounds:
        raise Refused("Give a reason.")
    if len(grounds) > MAX_REASON_LENGTH:
        raise Refused(f"Shorten the reason to {MAX_REASON_LENGTH:,} characters or fewer.")
    return grounds


def _require_identity(username: str, password: str, by: User) -> None:
    """Call this outside the signing's transaction, so that a failed attempt stays on the audit trail."""
    if not confirm_identity(username=username, password=password, failure="signing_failed", by=by):
        raise Refused("Nothing was signed: enter your own username and password.")


def _require_possible(arm: int, state: ArmState, lets_finish: bool) -> None:
    """Refuse an order that the arm's state rules out. An arm has one pending order, so that state stays."""
    if not 2 <= arm <= len(current_study().arms):
        raise Refused("Choose an active arm. Control cannot be suspended or dropped.")
    if waiting := pending_orders().filter(arm=arm).first():
        raise Refused(f"{waiting} for this arm awaits a second signature. Sign or decline it first.")
    latest = signed_orders().filter(arm=arm).last()
    if latest is None or latest.state == ArmState.OPEN:
        if state == ArmState.OPEN:
            raise Refused("This arm is open, so it cannot be resumed.")
        return
    if latest.state == ArmState.DROPPED and state != ArmState.DROPPED:
        raise Refused("This arm was dropped for good. It cannot be resumed or suspended.")
    if lets_finish and not latest.lets_finish:
        raise Refused("This arm's subjects have been stopped already, so they cannot finish their course.")
    # An order may be repeated only to stop the subjects whom it let finish.
    if state == latest.state and lets_finish == latest.lets_finish:
        raise Refused(f"This arm is {latest.state} already.")


def _is_repeated(order: ArmOrder, outcome: ArmOrder.Outcome, by: User) -> bool:
    """Whether the user has done just this already. Any other end of the order is refused."""
    order.refresh_from_db()
    if order.outcome == ArmOrder.Outcome.PENDING:
        return False
    if order.outcome == outcome and order.decided_by_id == by.pk:
        return True
    raise Refused(f"Nothing was changed: this order was {order.outcome} meanwhile.")


def _decide(order: ArmOrder, outcome: ArmOrder.Outcome, by: User) -> None:
    order.outcome = outcome
    order.decided_at = clock.now()
    order.decided_by = by
    order.decider_side = side_of(by)
    order.save()


def _email_signers(order: ArmOrder, occasion: str, news: str, by: Actor) -> None:
    queue_mail(
        occasion=f"arm order {order.pk} {occasion}",
        to=[holders(role, is_secret=True) for role in SIGNING_ROLES],
        title=f"{order} about an arm {news}",
        template="randomization/mail/arm_order.txt",
        # The order is left out, so that the template cannot name the arm or quote the grounds.
        context={
            "number": order.pk,
            "news": news,
            "due_at": order.due_at if order.outcome == ArmOrder.Outcome.PENDING else None,
        },
        by=by,
    )
