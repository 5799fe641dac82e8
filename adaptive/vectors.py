"""Which vector is in force, whether vectors are on hold, and what may still be done with an interim's."""

from django.db.models import QuerySet

from adaptive.models import Interim, VectorDecision
from crfs.controls.locks import Locks
from hobit.trial.study import current_study
from randomization.arm_status import closed_arms
from randomization.balance import Rule
from randomization.models import AllocationVector, EnrollmentState
from randomization.state import Enrollment

TRIAL_IS_LOCKED = "The trial is locked, so its vectors and advice cannot change."


def latest_vector() -> AllocationVector | None:
    return AllocationVector.objects.order_by("pk").last()


def shares_of(vector: AllocationVector | None) -> list[float]:
    """Return the vector's shares, or for None those that apply until one is published."""
    if vector is None:
        return list(Rule.of(current_study()).default_target())
    return list(vector.shares)


def standing_vectors() -> QuerySet[AllocationVector]:
    """Return the vectors that are not withdrawn, oldest first. The shares of the last are in force.

    The vector that a withdrawal adds is left out, because it only repeats one of these.
    """
    originals = AllocationVector.objects.filter(withdrawal=None)
    return originals.exclude(interim__status=Interim.Status.WITHDRAWN).order_by("pk")


def hold_in_force() -> VectorDecision | None:
    """Return the decision that put vectors on hold, or None if they are not on hold."""
    kinds = (VectorDecision.Kind.HOLD, VectorDecision.Kind.LIFT)
    latest = VectorDecision.objects.filter(kind__in=kinds).last()
    if latest and latest.kind == VectorDecision.Kind.HOLD:
        return latest
    return None


def awaiting_decision() -> list[Interim]:
    """Return the held interims, oldest first. None needs a decision once nobody can be randomized."""
    held = list(Interim.objects.filter(status=Interim.Status.HELD).order_by("number"))
    if held and _why_no_vector_is_needed():
        return []
    return held


def obstacle_to_publishing(interim: Interim) -> str:
    """Return why the interim's vector cannot be published now, or an empty string if it can."""
    if interim.status not in Interim.PUBLISHABLE:
        return f"{interim} cannot be published, because its status is “{interim.get_status_display()}”."
    if obstacle := _why_no_vector_is_needed():
        return obstacle
    if latest_vector() != interim.vector_at_cut:
        return f"{interim} is stale: another vector has taken effect since it began. Start a new interim."
    if closed_arms() != interim.closed_arms:
        return f"{interim} is stale: an arm has closed or reopened since it began. Start a new interim."
    return ""


def obstacle_to_declining(interim: Interim) -> str:
    """Return why the interim's vector cannot be declined now, or an empty string if it can."""
    if interim.status != Interim.Status.HELD:
        return f"{interim} is not held, so there is nothing to decline."
    return _obstacle_to_setting_aside()


def obstacle_to_withdrawing(interim: Interim) -> str:
    """Return why the interim's vector cannot be withdrawn now, or an empty string if it can."""
    if interim.status != Interim.Status.PUBLISHED or standing_vectors().last() != interim.vector:
        return f"The vector of {str(interim).lower()} is not in force, so it cannot be withdrawn."
    return _obstacle_to_setting_aside()


def _obstacle_to_setting_aside() -> str:
    if obstacle := obstacle_to_any_change():
        return obstacle
    if Enrollment.now().state() is EnrollmentState.CLOSED:
        return "Enrollment is closed. The advice that stood then decides the verdict, so it must stay."
    return ""


def obstacle_to_any_change() -> str:
    return TRIAL_IS_LOCKED if Locks(None).over() else ""


def _why_no_vector_is_needed() -> str:
    if obstacle := obstacle_to_any_change():
        return obstacle
    if Enrollment.now().state() is EnrollmentState.CLOSED:
        return "Enrollment is closed, so no subject would be randomized by a new vector."
    return ""
