"""Who a report names as its author."""

from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, can
from hobit.accounts.roles import Permission, Role
from hobit.accounts.selectors import users_with_roles
from hobit.audit.actions import System

# Like every author, it completes "Prepared by".
VACANT = "the system alone, because the role of unblinded statistician is vacant"


def author_for(requester: Actor | None) -> str:
    """Return the author of a report that this person asks for. None stands for the schedule.

    It is the requester if that is a statistician or the server's shell, and otherwise whoever has the role.
    """
    if isinstance(requester, System):
        return f"{requester.audit_name.removeprefix('shell:')}, at the server's command line"
    if requester and can(requester, Permission.RELEASE_REPORTS):
        return _statisticians([requester])
    return _statisticians(users_with_roles(Role.STATISTICIAN))


def _statisticians(users: list[User]) -> str:
    if not users:
        return VACANT
    names = " and ".join(sorted(user.name for user in users))
    role = "unblinded statistician" if len(users) == 1 else "unblinded statisticians"
    return f"{names}, {role}"
