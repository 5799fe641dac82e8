"""Gives and takes away roles, and records reviews of who holds them."""

from collections.abc import Callable

from hobit import clock
from hobit.accounts.actions.administering import require_administrator
from hobit.accounts.mail import notify_of_change, send_account_mail
from hobit.accounts.models import AccessReview, Grant, User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import RIGHTS, Permission, Role, Scope
from hobit.accounts.selectors import held_grants, users_with_roles
from hobit.audit.actions import action
from hobit.common.text import clean_text
from hobit.errors import Refused
from hobit.trial.models import Site

_role_loss_listeners: list[Callable[[User, Actor], None]] = []


def after_role_loss(listener: Callable[[User, Actor], None]) -> None:
    """Register work that must commit with the revoking of a role, or the deactivation of an account.

    The listener is called with the user who lost the role, and with whoever took it away.
    """
    _role_loss_listeners.append(listener)


def announce_role_loss(user: User, by: Actor) -> None:
    for listener in _role_loss_listeners:
        listener(user, by)


@action
def grant_role(
    *, user: User, role: Role, site: Site | None = None, is_primary: bool = False, reason: str = "", by: Actor
) -> Grant:
    """Give a user a role. If an administrator gives it, the grant's witnesses are emailed."""
    require_administrator(by)
    _check_role_options(role, site, is_primary)
    _check_against_earlier_grants(user, role, site)
    user.forget_cached_grants()
    grant = Grant.objects.create(
        user=user, role=role, site=site, is_primary=is_primary, granted_at=clock.now()
    )
    if isinstance(by, User):
        title = f"{user.username} was given the role {role.label}"
        send_account_mail(witnesses(grant, by), title, "granted", {"grant": grant, "giver": by}, by=by)
    return grant


def _check_role_options(role: Role, site: Site | None, is_primary: bool) -> None:
    scope = RIGHTS[role].scope
    if scope is Scope.OWN_SITES and site is None:
        raise Refused(f"Choose a site for the role {role.label}.")
    if scope is Scope.ALL_SITES and site is not None:
        raise Refused(f"The role {role.label} is not tied to a site. Leave the site blank.")
    if is_primary and role is not Role.COORDINATOR:
        raise Refused("Only a site coordinator can be marked as primary.")


def _check_against_earlier_grants(user: User, role: Role, site: Site | None) -> None:
    """Refuse a role that the user holds already, or one from another group than any they have ever held."""
    group = RIGHTS[role].group
    site_id = site.pk if site else None
    for earlier in Grant.objects.filter(user=user):
        is_held = earlier.revoked_at is None
        if earlier.rights.group is not group:
            verb = "has" if is_held else "had"
            raise Refused(
                f"{user.username} {verb} the role {earlier.get_role_display()}, "
                f"which {earlier.rights.group.value}. It cannot be combined with {role.label}, "
                f"which {group.value}."
            )
        if is_held and earlier.role == role and earlier.site_id == site_id:
            raise Refused(f"{user.username} has this role already.")


@action
def revoke_role(*, grant: Grant, reason: str, by: Actor) -> None:
    require_administrator(by)
    if not reason:
        raise Refused("Give a reason for taking the role away.")
    if grant.user_id == by.pk:
        raise Refused("Ask another administrator to take away your own role.")
    was_held = Grant.objects.filter(pk=grant.pk, revoked_at=None).update(revoked_at=clock.now())
    if was_held and grant.user.has_usable_password():
        message = f"{by.audit_name} took away your role {grant.title}."
        notify_of_change(grant.user, "A role was taken away", message, by=by)
    grant.user.forget_cached_grants()
    if was_held:
        announce_role_loss(grant.user, by)


@action
def record_access_review(*, grants: list[int], note: str, by: User) -> AccessReview:
    """Record that someone reviewed who has access. `grants` holds the IDs of the grants that they saw."""
    require(by, Permission.REVIEW_ACCESS)
    if sorted(grants) != sorted(grant.pk for grant in held_grants()):
        raise Refused("Roles were given or taken after you opened this page. Look at the list again.")
    return AccessReview.objects.create(grants=sorted(grants), note=clean_text(note), at=clock.now(), by=by)


def witnesses(grant: Grant, giver: User) -> list[User]:
    """Return the people to tell of a grant, other than its giver and its holder.

    Software cannot tell who reads a mailbox, but these people would notice an account for a made-up person.
    """

    def others_with(*roles: Role) -> list[User]:
        holders = users_with_roles(*roles, site=grant.site)
        return [holder for holder in holders if holder not in (grant.user, giver)]

    supervisors = others_with(Role.INVESTIGATOR)
    if not supervisors:
        supervisors = others_with(Role.PRINCIPAL_INVESTIGATOR, Role.ADMINISTRATOR)
    return supervisors + others_with(Role.PROJECT_MANAGER)
