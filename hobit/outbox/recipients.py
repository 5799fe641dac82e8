"""Addresses an email to a role, so that it is noticed when nobody holds the role."""

from dataclasses import dataclass

from hobit.accounts.models import User
from hobit.accounts.roles import Role
from hobit.accounts.selectors import users_with_roles
from hobit.trial.models import Site


@dataclass(frozen=True)
class Holders:
    """Everyone who holds one of these roles, centrally or at the site. At least one of them must be told."""

    roles: tuple[Role, ...]
    site: Site | None = None
    but_not: User | None = None

    def users(self) -> list[User]:
        return [user for user in users_with_roles(*self.roles, site=self.site) if user != self.but_not]


Recipient = User | Holders


def holders(*roles: Role, site: Site | None = None, but_not: User | None = None) -> Holders:
    """Address any holder of these roles. If each role must be told, address each one separately."""
    return Holders(roles, site, but_not)
