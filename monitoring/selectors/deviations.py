"""The deviations that a user may see or must classify."""

from django.db.models import Q, QuerySet

from hobit.accounts.models import User
from hobit.accounts.permissions import within_scope
from hobit.accounts.roles import Permission
from monitoring.models import Deviation

SITE = "subject__site"
# By whether the deviation reveals the arm.
TO_CLASSIFY = {True: Permission.CLASSIFY_TREATMENT_DEVIATIONS, False: Permission.CLASSIFY_DEVIATIONS}


def deviations_for(user: User) -> QuerySet[Deviation]:
    """Return the deviations at the user's sites, without those that would unblind them."""
    may_know_arm = Q(reveals_arm=False) | within_scope(user, Permission.VIEW_ARM, SITE)
    return Deviation.objects.filter(
        within_scope(user, Permission.VIEW_DEVIATIONS, SITE), may_know_arm
    ).select_related(SITE)


def unclassified() -> QuerySet[Deviation]:
    return Deviation.objects.filter(grade="", withdrawn_at=None)


def to_classify(user: User) -> QuerySet[Deviation]:
    """Return the unclassified deviations that are this user's to classify."""
    may_classify = Q(pk=None)
    for reveals_arm, permission in TO_CLASSIFY.items():
        may_classify |= Q(reveals_arm=reveals_arm) & within_scope(user, permission, SITE)
    return unclassified().filter(may_classify).select_related(SITE)


def pooled_major_treatment_deviations() -> int:
    """Count them over the whole trial, which is all that a blinded role may know of them."""
    return Deviation.objects.filter(reveals_arm=True, grade=Deviation.Grade.MAJOR, withdrawn_at=None).count()
