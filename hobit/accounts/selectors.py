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
class Standing:
    """How an account can sign in, if at all."""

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
            return (
                "Mail only"
                if not self.invitation
                else "Invited"
                if self.invitation.is_live
                else "Invitation expired"
            )
        if self.is_locked_out:
            return "Locked out"
        return "Password and code" if self.has_second_factor else "Password"

    @property
    def needs(self) -> str:
        """Why an administrator should look at it."""
        if self.state in ("Invitation expired", "Locked out"):
            return self.state
        return "" if self.user.grants.all() else "No role"

    @property
    def is_unused(self) -> bool:
        return self.last_sign_in is not None and clock.now() - self.last_sign_in > UNUSED_AFTER


@dataclass(frozen=True)
class Holding:
    grant: Grant
    standing: Standing
    given_by: str
    is_new: bool
    taking_away: AuditEntry | None

    @property
    def sees_arms(self) -> bool:
        return bool(self.grant.rights.permissions & {Permission.VIEW_ARM, Permission.OPEN_KEY})


def accounts_for(user: User) -> QuerySet[User]:
    require(user, Permission.MANAGE_ACCOUNTS)
    return User.objects.order_by("username").prefetch_related(Prefetch("grants", held_grants()))


def held_grants() -> QuerySet[Grant]:
    return Grant.objects.filter(revoked_at=None).select_related("site").order_by("role", "site__number", "pk")


def holders_of(*roles: Role, site: Site | None = None) -> list[Grant]:
    """The active users' grants of these roles: the central ones, and those at the site."""
    grants = Grant.objects.filter(
        Q(site=None) | Q(site=site), role__in=roles, revoked_at=None, user__is_active=True
    )
    # Until an invitation is accepted, nothing shows whose mailbox it went to.
    return [
        grant
        for grant in grants.select_related("user").order_by("pk")
        if grant.user.has_usable_password() or is_synthetic()
    ]


def administrators() -> QuerySet[User]:
    """The active ones, also those who have no password yet."""
    return User.objects.filter(grants__role=Role.ADMINISTRATOR, grants__revoked_at=None, is_active=True)


def people(*roles: Role, site: Site | None = None) -> list[User]:
    return [grant.user for grant in holders_of(*roles, site=site)]


def standing_of(accounts: Iterable[User]) -> list[Standing]:
    users = list(accounts)
    with_factor = set(SecondFactor.objects.filter(removed_at=None).values_list("user", flat=True))
    invited = Link.objects.filter(purpose=Link.Purpose.INVITATION).select_related("user").order_by("pk")
    invitations, locked = {link.user_id: link for link in invited}, set(locked_out(users))
    latest = dict(_sign_ins().values_list("user_id").annotate(Max("at")))
    return [
        Standing(user, user.pk in with_factor, user in locked, invitations.get(user.pk), latest.get(user.pk))
        for user in users
    ]


def last_review_for(user: User) -> AccessReview | None:
    """A review checks the administrators, so one of theirs must hide nothing from anyone else."""
    others = Q(by=user) | ~Q(by__grants__role=Role.ADMINISTRATOR)
    return AccessReview.objects.filter(others).order_by("pk").last()


def holdings_for(user: User) -> list[Holding]:
    """Central roles first, then site by site. With those taken away since the last review, however brief."""
    require(user, Permission.REVIEW_ACCESS)
    grants = Grant.objects.select_related("user", "site").order_by("pk")
    if last := last_review_for(user):
        grants = grants.exclude(revoked_at__lt=last.at)
    standings = {each.user: each for each in standing_of({grant.user for grant in grants})}
    entries = AuditEntry.objects.filter(table_name=Grant._meta.db_table).order_by("pk")
    givers = {each.row_id: each.actor for each in entries if each.operation == "insert"}
    latest = {each.row_id: each for each in entries}
    return [
        Holding(
            grant,
            standings[grant.user],
            givers.get(grant.pk, ""),
            is_new=bool(last and grant.pk not in last.grants),
            taking_away=latest.get(grant.pk) if grant.revoked_at else None,
        )
        for grant in sorted(
            grants, key=lambda each: (each.site.number if each.site else -1, each.get_role_display())
        )
    ]


def sign_ins_of(user: User) -> QuerySet[AuditEntry]:
    return _sign_ins().filter(user_id=user.pk).order_by("-pk")


def live_link(token: str) -> Link | None:
    key = token.partition("-")[0]
    if not (key.isascii() and key.isdigit() and len(key) < 19):
        return None
    link = Link.objects.select_related("user").filter(pk=int(key)).first()
    return link if link and constant_time_compare(token, link.token) and link.is_live else None


def _sign_ins() -> QuerySet[AuditEntry]:
    return AuditEntry.objects.filter(table_name="", operation="sign_in")
