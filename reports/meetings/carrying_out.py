"""Whether a recommendation to pause, to stop or to close an arm has really been carried out."""

from collections.abc import Collection, Sequence
from datetime import datetime

from hobit.audit.actions import WORKER
from randomization.arm_status import arm_changes
from randomization.models import ArmState, EnrollmentState, EnrolmentChange
from randomization.selectors import arm_codes
from randomization.state import Enrollment
from reports.meetings.models import ABOUT_ARMS, Letter, Recommendation
from reports.meetings.proceedings import Item

# The states that meet each recommendation. Doing more than was asked meets it too.
MET_BY: dict[Recommendation, Collection[str]] = {
    Recommendation.PAUSE: (EnrollmentState.PAUSED, EnrollmentState.CLOSED),
    Recommendation.STOP: (EnrollmentState.CLOSED,),
    Recommendation.SUSPEND_ARM: (ArmState.SUSPENDED, ArmState.DROPPED),
    Recommendation.DROP_ARM: (ArmState.DROPPED,),
}


def awaits_carrying_out(recommendation: Item) -> bool:
    if not recommendation.is_urgent or recommendation.is_declined:
        return False
    return not is_carried_out(recommendation)


def is_carried_out(recommendation: Item) -> bool:
    """Return whether what an urgent recommendation asks was so at its signing, or at any time since."""
    assert recommendation.kind is not None
    wanted = MET_BY[recommendation.kind]
    if recommendation.kind in ABOUT_ARMS:
        changes = arm_changes()
        # From the letter itself, because the sponsor's copy of the recommendation names no arm.
        codes = Letter.objects.values_list("arms", flat=True).get(pk=recommendation.letter_id)
        arms = [number for number, code in arm_codes(WORKER).items() if code in codes]
        histories = [[(change.at, change.state) for change in changes if change.arm == arm] for arm in arms]
        return all(_has_been(wanted, history, recommendation.signed_at) for history in histories)
    if Enrollment.now().is_full:
        return True
    of_whole_trial = EnrolmentChange.objects.filter(site=None).order_by("pk")
    history = list(of_whole_trial.values_list("changed_at", "state"))
    return _has_been(wanted, history, recommendation.signed_at)


def _has_been(wanted: Collection[str], history: Sequence[tuple[datetime, str]], since: datetime) -> bool:
    """Return whether a wanted state has held at any time from `since`. The history is oldest first."""
    earlier = [state for at, state in history if at <= since]
    later = [state for at, state in history if at > since]
    return any(state in wanted for state in earlier[-1:] + later)
