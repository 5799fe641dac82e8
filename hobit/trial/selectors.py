"""Reads the trial, and the sites and subjects that a user may see."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from django.db.models import QuerySet
from django.shortcuts import get_object_or_404

from hobit.accounts.models import User
from hobit.accounts.permissions import can, within_scope
from hobit.accounts.roles import Permission
from hobit.errors import ArmUnseen
from hobit.trial.models import Site, Subject, Trial


def is_synthetic() -> bool:
    """Return whether the trial holds made-up data, as the demo does. False if there is no trial yet."""
    try:
        return _trial().is_synthetic
    except Trial.DoesNotExist:
        return False


@cache
def _trial() -> Trial:
    """Read the trial once per process, since its row never changes."""
    return Trial.objects.get()


def sites_for(user: User, permission: Permission) -> QuerySet[Site]:
    """Return the sites where the user has the permission."""
    return Site.objects.filter(within_scope(user, permission, "pk"))


def patients_for(user: User, permission: Permission) -> QuerySet[Subject]:
    """Return everyone screened, enrolled or not, at the sites where the user has the permission."""
    return Subject.objects.filter(within_scope(user, permission)).select_related("site")


def subjects_for(user: User, permission: Permission = Permission.VIEW_SUBJECTS) -> QuerySet[Subject]:
    """Return the enrolled subjects at the sites where the user has the permission."""
    return patients_for(user, permission).exclude(enrolled_at=None)


def subject_or_404(
    user: User,
    study_id: str,
    permission: Permission = Permission.VIEW_SUBJECTS,
    *,
    related: Sequence[str] = (),
    annotations: Mapping[str, Any] | None = None,
) -> Subject:
    """Return the subject with this study ID from `subjects_for`, with `related` and `annotations`.

    Any page could give the arm away. So until the site has read the assignment, this raises `ArmUnseen` for a
    user who may see arms, which sends them to it.
    """
    subjects = subjects_for(user, permission).select_related("site", *related).annotate(**annotations or {})
    subject = get_object_or_404(subjects, study_id=study_id)
    if subject.is_arm_unseen and can(user, Permission.VIEW_ARM, site=subject.site):
        raise ArmUnseen(subject.study_id)
    return subject
