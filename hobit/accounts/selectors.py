"""Reads accounts, their roles and their sign-ins."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db.models import Max, Prefetch, Q, QuerySet
from django.utils.crypto import constant_time_compare

from hobit import clock
from hobit.accounts.attempts import locked_out
from hobit.accounts.models import AccessReview, Grant, Link, SecondFactor, User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.audit.models import AuditEntry
from hobit.trial.models import Site
from hobit.trial.selectors import is_synthetic

UNUSED_AFTER = timedelta(days=90)


@dataclass(frozen=True)
class AccountStatus:
    """Whether an account can sign in, and how, as the administrator's pages show it."""

    user: User
    has_second_factor: bool
    is_locked_out: bool
    invitation: Link | None
    last_sign_in: datetime | None

    @property
    def state(self) -> str:
        if not self.user.is_active:
            return "Deactivated"
        if not self.user.has_usable_password():
            if self.invitation is None:
                return "Email only"
            if self.invitation.is_live:
                return "Invited"
            return "Invitation expired"
        if self.is_locked_out:
            return "Locked out"
        if self.has_second_factor:
            return "Password and code"
        return "Password"

    @property
    def needs(self) -> str:
        """The reason why an administrator should look at this account, or an empty string."""
        if self.state in ("Invitation expired", "Locked out"):
            return self.state
        # `accounts_for` prefetches only the grants in force.
        if not self.user.grants.all():
            return "No role"
        return ""

    @property
    def is_unused(self) -> bool:
        return self.last_sign_in is not None and clock.now() - self.last_sign_in > UNUSED_AFTER


@dataclass(frozen=True)
class GrantForReview:
    """One row of the access review: a grant, who gave it, and the status of its holder's account."""

    grant: Grant
    standing: AccountStatus
    given_by: str
    # Whether it was given after the last review.
    is_new: bool
    # The audit entry that revoked it, if it is revoked.
    revocation: AuditEntry | None

    @property
    def sees_arms(self) -> bool:
        return bool(self.grant.rights.permissions & {Permission.VIEW_ARM, Permission.OPEN_KEY})


def accounts_for(user: User) -> QuerySet[User]:
    """Return every account with its grants in force, for a user who may manage accounts."""
    require(user, Permission.MANAGE_ACCOUNTS)
    return User.objects.order_by("username").prefetch_related(Prefetch("grants", held_grants()))


def held_grants() -> QuerySet[Grant]:
    """Return the grants that have not been revoked."""
    return Grant.objects.filter(revoked_at=None).select_related("site").order_by("role", "site__number", "pk")


def holders_of(*roles: Role, site: Site | None = None) -> list[Grant]:
    """Return active users' grants of these roles: the central ones, and those at the site."""
    return _in_effect(Grant.objects.filter(Q(site=None) | Q(site=site), role__in=roles))


def every_holding() -> list[Grant]:
    """Return the grants of every role, at every site, that `holders_of` counts."""
    return _in_effect(Grant.objects.select_related("site"))


def _in_effect(grants: QuerySet[Grant]) -> list[Grant]:
    grants = grants.filter(revoked_at=None, user__is_active=True)
    # Until an invitation is accepted, nothing shows whose mailbox it went to.
    return [
        grant
        for grant in grants.select_related("user").order_by("pk")
        if grant.user.has_usable_password() or is_synthetic()
    ]


def administrators() -> QuerySet[User]:
    """Return the active administrators, including those who have no password yet."""
    return User.objects.filter(grants__role=Role.ADMINISTRATOR, grants__revoked_at=None, is_active=True)


def users_with_roles(*roles: Role, site: Site | None = None) -> list[User]:
    """Return the users who hold these roles, centrally or at the site, such as to email them."""
    return [grant.user for grant in holders_of(*roles, site=site)]


def account_statuses(accounts: Iterable[User]) -> list[AccountStatus]:
    """Return the status of each account, in a fixed number of queries."""
    users = list(accounts)
    ids_with_second_factor = set(SecondFactor.objects.filter(removed_at=None).values_list("user", flat=True))
    invitations = Link.objects.filter(purpose=Link.Purpose.INVITATION).select_related("user").order_by("pk")
    # A later invitation overwrites an earlier one.
    latest_invitations = {link.user_id: link for link in invitations}
    locked_out_users = set(locked_out(users))
    last_sign_ins = dict(_sign_ins().values_list("user_id").annotate(Max("at")))
    return [
        AccountStatus(
            user=user,
            has_second_factor=user.pk in ids_with_second_factor,
            is_locked_out=user in locked_out_users,
            invitation=latest_invitations.get(user.pk),
            last_sign_in=last_sign_ins.get(user.pk),
        )
        for user in users
    ]


def last_review_for(user: User) -> AccessReview | None:
    """Return the latest access review that counts for this user.

    Reviews check on the administrators, so an administrator's review counts for nobody else.
    """
    is_own = Q(by=user)
    is_by_administrator = Q(by__grants__role=Role.ADMINISTRATOR)
    return AccessReview.objects.filter(is_own | ~is_by_administrator).order_by("pk").last()


def grants_for_review(user: User) -> list[GrantForReview]:
    """Return the rows of the access review: central roles first, then site by site.

    Roles taken away since the last review are included, however briefly they were held.
    """
    require(user, Permission.REVIEW_ACCESS)
    grants = Grant.objects.select_related("user", "site").order_by("pk")
    last_review = last_review_for(user)
    if last_review:
        grants = grants.exclude(revoked_at__lt=last_review.at)
    holders = {grant.user for grant in grants}
    statuses = {status.user: status for status in account_statuses(holders)}

    # Only the audit trail says who gave a role, and who took it away.
    entries = AuditEntry.objects.filter(table_name=Grant._meta.db_table).order_by("pk")
    givers = {entry.row_id: entry.actor for entry in entries if entry.operation == "insert"}
    latest_entries = {entry.row_id: entry for entry in entries}

    return [
        GrantForReview(
            grant=grant,
            standing=statuses[grant.user],
            given_by=givers.get(grant.pk, ""),
            is_new=last_review is not None and grant.pk not in last_review.grants,
            revocation=latest_entries.get(grant.pk) if grant.revoked_at else None,
        )
        for grant in sorted(grants, key=_review_order)
    ]


def _review_order(grant: Grant) -> tuple[int, str]:
    # A central role has no site, and sorts before them all.
    site_number = grant.site.number if grant.site else -1
    return site_number, grant.get_role_display()


def sign_ins_of(user: User) -> QuerySet[AuditEntry]:
    return _sign_ins().filter(user_id=user.pk).order_by("-pk")


def live_link(token: str) -> Link | None:
    """Return the link that has this token, or None if there is none or it no longer works."""
    link_id, _, _ = token.partition("-")
    # Up to 18 digits always fit in a bigint.
    if not (link_id.isascii() and link_id.isdigit() and len(link_id) <= 18):
        return None
    link = Link.objects.select_related("user").filter(pk=int(link_id)).first()
    if link and constant_time_compare(token, link.token) and link.is_live:
        return link
    return None


def _sign_ins() -> QuerySet[AuditEntry]:
    return AuditEntry.objects.filter(table_name="", operation="sign_in")
