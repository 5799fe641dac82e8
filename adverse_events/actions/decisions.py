"""Records the executive committee's decision on a related event, and carries it out."""

from uuid import UUID

from adverse_events.actions import clocks
from adverse_events.actions.case_clocks import update_clocks
from adverse_events.actions.history import add_to_history
from adverse_events.actions.transitions import (
    begin_step,
    decision_basis,
    move,
    require_no_final_lock,
)
from adverse_events.chain import STEPS
from adverse_events.models import DECISIONS, Case, Clock, Stage
from adverse_events.texts import checked_blinded_text
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.trial.actions import lock_subject
from randomization.actions.enrollment import set_enrollment
from randomization.models import EnrollmentState
from randomization.state import Enrollment, lock_allocation
from regulatory.reconsent.actions import order_reconsent

# What confirming each decision does.
EFFECTS = {
    "consent": "Each site must then get a revised form approved, and each active subject consent again.",
    "protocol": "This records that the amendment has been submitted for approval, and changes nothing else.",
    "pause": "Nobody can then be randomized, and every site is told. Treatment and follow-up go on.",
    "stop": (
        "Enrollment then closes at every site, unused envelopes are voided, and the sites are told. "
        "Say in the notice what is to be done for subjects under treatment."
    ),
}


@action
def decide(*, case: Case, token: UUID, decision: str, text: str, with_liaison: bool, by: User) -> None:
    """Record the executive committee's decision on a related event. `decision` is a key of DECISIONS."""
    begin_step(case, "decide", token, by)
    if decision not in DECISIONS:
        raise Refused("Choose what is to be done.")
    if not with_liaison:
        raise Refused("The committee decides with the DSMB liaison.")
    reasons = checked_blinded_text(text, blank_message="Give the committee's reasons.")
    if decision != case.pending_decision:
        # This replaces any earlier decision that has not been carried out.
        clocks.drop(case.clocks.filter(kind__in=(Clock.Kind.ACTION, Clock.Kind.AMENDMENT)))
    clocks.forget(case, Clock.Kind.NOTICE)
    case.pending_decision = decision if decision in EFFECTS else ""
    case.decided_on = decision_basis(case)
    case.owes_notices = True
    move(case, "decide", Stage.NOTICE, by, summary=DECISIONS[decision], text=reasons)


@action
def carry_out(*, case: Case, decision: str, text: str = "", by: User) -> None:
    """Confirm the committee's decision, which takes effect at once. `decision` is the one that was shown."""
    _begin(case, decision, by)
    blank_message = "Give the amendment's reference." if decision == "protocol" else ""
    text = checked_blinded_text(text, blank_message=blank_message)
    reason = f"The executive committee's decision on safety case {case}"
    if decision == "pause":
        _pause_enrollment(reason, by)
    elif decision == "stop":
        set_enrollment(site=None, state=EnrollmentState.CLOSED, reason=reason, by=by)
    elif decision == "consent":
        order_reconsent(reason=reason, by=by)
    case.pending_decision = ""
    case.save()
    add_to_history(case, "carry_out", by, summary=DECISIONS[decision], text=text)
    clocks.stop(case, Clock.Kind.ACTION, clock.now())
    clocks.stop(case, Clock.Kind.AMENDMENT, clock.now())


@action
def refer_back(*, case: Case, decision: str, text: str, by: User) -> None:
    """Ask the committee to decide again, in place of carrying its decision out."""
    _begin(case, decision, by)
    reasons = checked_blinded_text(text, blank_message="Tell the committee why.")
    case.pending_decision = ""
    case.decided_on = {}
    case.owes_notices = False
    is_related = case.ruling is not None and case.ruling.related
    if is_related and case.stage in STEPS["refer_back"].from_states:
        move(case, "refer_back", Stage.EXECUTIVE, by, summary=DECISIONS[decision], text=reasons)
        return
    # A follow-up has reopened the review. If the event is still related, it returns to the committee.
    case.save()
    add_to_history(case, "set_aside", by, summary=DECISIONS[decision], text=reasons)
    update_clocks(case, by)


def _begin(case: Case, decision: str, by: User) -> None:
    require(by, Permission.MANAGE_ENROLLMENT)
    lock_subject(case.subject)
    case.refresh_from_db()
    require_no_final_lock()
    if not decision or decision != case.pending_decision:
        raise Refused("Nothing was done: this decision has been carried out or replaced already.")


def _pause_enrollment(reason: str, by: User) -> None:
    lock_allocation()
    # Pausing a trial that is closed would reopen it a step.
    if Enrollment.now().own_state(None) is EnrollmentState.OPEN:
        set_enrollment(site=None, state=EnrollmentState.PAUSED, reason=reason, by=by)
