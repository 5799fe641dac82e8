"""Addresses an email to a role, so that it is noticed when nobody holds the role."""

from collections.abc import Iterable
from dataclasses import dataclass

from hobit.accounts.models import User
from hobit.accounts.roles import RIGHTS, Role, RoleGroup, Scope
from hobit.accounts.selectors import users_with_roles
from hobit.trial.models import Site


@dataclass(frozen=True)
class Holders:
    """Everyone who holds one of these roles, centrally or at the site. At least one of them must be told."""

    roles: tuple[Role, ...]
    site: Site | None = None
    # Whether it could reveal an arm or a result to know that a message was sent at all.
    is_secret: bool = False

    def users(self) -> list[User]:
        return users_with_roles(*self.roles, site=self.site)

    def includes(self, other: "Holders") -> bool:
        """Return whether anyone who is among the other's holders is also among these."""
        return set(other.roles) <= set(self.roles) and other.site in (None, self.site)

    @property
    def key(self) -> str:
        """A short name for these roles at this site, such as for an email's occasion."""
        site_number = self.site.number if self.site else "all"
        return f"{'+'.join(self.roles)} at {site_number}"

    def __str__(self) -> str:
        labels = " or ".join(role.label for role in self.roles)
        if self.site:
            return f"{labels} at {self.site}"
        return labels


Recipient = User | Holders


def holders(*roles: Role, site: Site | None = None, is_secret: bool = False) -> Holders:
    """Address any holder of these roles. If each role must be told, address each one separately.

    Pass `is_secret` if the message is sent only for some arms or results. Should it be held, only the
    statistician then hears of it. A message for the board alone is always secret.
    """
    if not roles:
        raise ValueError("Name at least one role.")
    # A central role is vacant everywhere at once, and its alarm must not say where something happened.
    if all(RIGHTS[role].scope is Scope.ALL_SITES for role in roles):
        site = None
    is_for_board = all(RIGHTS[role].group is RoleGroup.BOARD for role in roles)
    ordered_roles = tuple(role for role in Role if role in roles)
    return Holders(ordered_roles, site, is_secret or is_for_board)


def users_among(recipients: Iterable[Recipient]) -> list[User]:
    """Return the users whom an email to these recipients would reach now."""
    users = []
    for recipient in recipients:
        users += recipient.users() if isinstance(recipient, Holders) else [recipient]
    return users
