from hobit import clock
from hobit.accounts.actions.administering import require_administrator
from hobit.accounts.mail import tell
from hobit.accounts.models import AccessReview, Grant, User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import RIGHTS, Permission, Role, Scope
from hobit.accounts.selectors import held_grants, people
from hobit.audit.actions import action
from hobit.common.text import clean_text
from hobit.errors import Refused
from hobit.trial.models import Site


@action
def grant_role(
    *, user: User, role: Role, site: Site | None = None, is_primary: bool = False, reason: str = "", by: Actor
) -> Grant:
    require_administrator(by)
    rights = RIGHTS[role]
    if rights.scope is Scope.OWN_SITES and site is None:
        raise Refused(f"Choose a site for the role {role.label}.")
    if rights.scope is Scope.ALL_SITES and site is not None:
        raise Refused(f"The role {role.label} is not tied to a site. Leave the site blank.")
    if is_primary and role is not Role.COORDINATOR:
        raise Refused("Only a site coordinator can be marked as primary.")
    for held in Grant.objects.filter(user=user):
        if held.rights.circle is not rights.circle:
            raise Refused(
                f"{user.username} {'had' if held.revoked_at else 'has'} the role {held.get_role_display()}, "
                f"which {held.rights.circle.value}. It cannot be combined with {role.label}, "
                f"which {rights.circle.value}."
            )
        if (held.role, held.site_id, held.revoked_at) == (role, site and site.pk, None):
            raise Refused(f"{user.username} has this role already.")
    vars(user).pop("current_grants", None)
    grant = Grant.objects.create(
        user=user, role=role, site=site, is_primary=is_primary, granted_at=clock.now()
    )
    if isinstance(by, User):
        tell(
            witnesses(grant, by),
            f"{user.username} was given the role {role.label}",
            "granted",
            {"grant": grant, "giver": by},
            by=by,
        )
    return grant


@action
def revoke_role(*, grant: Grant, reason: str, by: Actor) -> None:
    require_administrator(by)
    if not reason:
        raise Refused("Give a reason for taking the role away.")
    if grant.user_id == by.pk:
        raise Refused("Ask another administrator to take away your own role.")
    is_taken = Grant.objects.filter(pk=grant.pk, revoked_at=None).update(revoked_at=clock.now())
    if is_taken and grant.user.has_usable_password():
        what = f"{by.audit_name} took away your role {grant.title}."
        tell([grant.user], "A role was taken away", "changed", {"what": what}, by=by)
    vars(grant.user).pop("current_grants", None)


@action
def record_access_review(*, grants: list[int], note: str, by: User) -> AccessReview:
    """`grants` are the keys of those that the reviewer saw."""
    require(by, Permission.REVIEW_ACCESS)
    if sorted(grants) != sorted(grant.pk for grant in held_grants()):
        raise Refused("Roles were given or taken after you opened this page. Look at the list again.")
    return AccessReview.objects.create(grants=sorted(grants), note=clean_text(note), at=clock.now(), by=by)


def witnesses(grant: Grant, giver: User) -> list[User]:
    """Software cannot tell who reads a mailbox. These people would know of an account that is nobody's."""

    def others(*roles: Role) -> list[User]:
        return [each for each in people(*roles, site=grant.site) if each not in (grant.user, giver)]

    nearest = others(Role.INVESTIGATOR) or others(Role.PRINCIPAL_INVESTIGATOR, Role.ADMINISTRATOR)
    return [*nearest, *others(Role.PROJECT_MANAGER)]
