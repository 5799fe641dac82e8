"""What the orders about an arm mean for a subject who is in it. All of it reveals the subject's arm."""

from collections.abc import Iterable
from itertools import zip_longest

from crfs.casebooks.casebook import Casebook
from crfs.status.parts import Closure, Treatment
from randomization.arm_status import signed_orders
from randomization.models import ArmOrder, ArmState, Assignment


def closures_of(assignment: Assignment) -> tuple[Closure, ...]:
    """Return the periods for which the assignment's arm has been closed since it was made, oldest first."""
    if assignment.pk is None:
        # No order can have reached an assignment that is not stored.
        return ()
    return closures_under(signed_orders().filter(arm=assignment.arm), assignment)


def closures_under(signed: Iterable[ArmOrder], assignment: Assignment) -> tuple[Closure, ...]:
    """Return the assignment's closures from signed orders that were read already, oldest first."""
    orders = [order for order in signed if order.arm == assignment.arm]
    closures = []
    closed_since = None
    for order, next_order in zip_longest(orders, orders[1:]):
        if order.state == ArmState.OPEN:
            closed_since = None
            continue
        # A second order does not spare someone whose treatment began against the first.
        closed_since = closed_since or order.decided_at
        until = next_order.decided_at if next_order else None
        if until and until <= assignment.randomized_at:
            continue
        closure = Closure(
            since=order.effective_at,
            until=until,
            is_final=order.state == ArmState.DROPPED,
            spares_begun_before=closed_since if order.lets_finish else None,
        )
        closures.append(closure)
    return tuple(closures)


def standing_closure(casebook: Casebook) -> Closure | None:
    """Return the closure that the site must heed now, or None if the arm is open or treatment is over."""
    assignment = casebook.subject.assignment
    has_sessions = casebook.study.treatment is not None and casebook.study.arm(assignment.arm).has_sessions
    status = casebook.status
    if not status.is_active or status.left_on:
        return None
    # Without sessions nothing says when treatment is over, so it is taken to last as long as the stay.
    closures = status.closures if has_sessions else closures_of(assignment)
    if not closures or closures[-1].until is not None:
        return None
    closure = closures[-1]
    has_ended = status.treatment.at(casebook.now).state is Treatment.ENDED
    if has_ended and not closure.is_final:
        return None
    return closure
