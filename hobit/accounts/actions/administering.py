from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import Permission
from hobit.database.locks import wait_for_turn


def require_administrator(by: Actor) -> None:
    """One change at a time, by someone who still may: two administrators cannot remove each other."""
    wait_for_turn("administering accounts")
    require(User.objects.get(pk=by.pk) if isinstance(by, User) else by, Permission.MANAGE_ACCOUNTS)
