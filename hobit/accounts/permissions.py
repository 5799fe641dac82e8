"""Checks a user's permissions against the role table: what they may do, and at which sites."""

from django.core.exceptions import PermissionDenied
from django.db.models import Q

from hobit.accounts.models import Grant, User
from hobit.accounts.roles import Permission, Scope
from hobit.audit.actions import STRANGER, System
from hobit.errors import HobitError
from hobit.trial.models import Site

Actor = User | System


class NotAllowed(HobitError, PermissionDenied):
    """The user's roles do not allow this. A page answers with status 403."""


def can_somewhere(user: User, permission: Permission) -> bool:
    """Return whether the user has the permission at one site or more."""
    return bool(_grants_with(user, permission))


def can(user: User, permission: Permission, *, site: Site | None = None) -> bool:
    """Return whether the user has the permission at the site or, if none is given, at every site."""
    for grant in _grants_with(user, permission):
        if grant.rights.scope is Scope.ALL_SITES:
            return True
        if site is not None and grant.site_id == site.pk:
            return True
    return False


def require(by: Actor, permission: Permission, *, site: Site | None = None) -> None:
    """Raise `NotAllowed` unless `by` has the permission. The worker and the server's shell have them all."""
    if isinstance(by, System):
        if by != STRANGER:
            return
    elif can(by, permission, site=site):
        return
    where = " at this site" if site else ""
    raise NotAllowed(f"Your role may not {permission.value}{where}.")


def require_somewhere(user: User, permission: Permission) -> None:
    if not can_somewhere(user, permission):
        raise NotAllowed(f"Your role may not {permission.value}.")


def within_scope(user: User, permission: Permission, site_field: str = "site") -> Q:
    """Return a filter for the rows at the sites where the user has the permission."""
    if can(user, permission):
        # Not an empty Q, which would vanish when joined to another with "or".
        return Q(**{f"{site_field}__isnull": False})
    site_ids = [grant.site_id for grant in _grants_with(user, permission)]
    return Q(**{f"{site_field}__in": site_ids})


def _grants_with(user: User, permission: Permission) -> list[Grant]:
    if not user.is_active:
        return []
    return [grant for grant in user.current_grants if permission in grant.rights.permissions]
