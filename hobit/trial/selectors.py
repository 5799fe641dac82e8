from functools import cache

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404

from hobit.accounts.models import User
from hobit.accounts.permissions import can, within_scope
from hobit.accounts.roles import Permission
from hobit.errors import ArmUnseen
from hobit.trial.models import Site, Subject, Trial


def is_synthetic() -> bool:
    try:
        return _trial().is_synthetic
    except Trial.DoesNotExist:
        return False


@cache
def _trial() -> Trial:
    """Its row never changes."""
    return Trial.objects.get()


def sites_for(user: User, permission: Permission) -> QuerySet[Site]:
    return Site.objects.filter(within_scope(user, permission, "pk"))


def patients_for(user: User, permission: Permission) -> QuerySet[Subject]:
    """Everyone screened, enrolled or not."""
    return Subject.objects.filter(within_scope(user, permission)).select_related("site")


def subjects_for(user: User, permission: Permission = Permission.VIEW_SUBJECTS) -> QuerySet[Subject]:
    return patients_for(user, permission).exclude(enrolled_at=None)


def subject_or_404(user: User, study_id: str, permission: Permission = Permission.VIEW_SUBJECTS) -> Subject:
    """One of `subjects_for`. Any page could tell the arm, so all wait until the site has seen it."""
    subject = get_object_or_404(subjects_for(user, permission), study_id=study_id)
    if subject.is_arm_unseen and can(user, Permission.VIEW_ARM, site=subject.site):
        raise ArmUnseen(subject.study_id)
    return subject
