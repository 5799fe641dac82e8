from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import Permission
from hobit.database.locks import transaction_lock


def require_administrator(by: Actor) -> None:
    """One change at a time, by someone who still may: two administrators cannot remove each other."""
    transaction_lock("administering accounts")
    require(User.objects.get(pk=by.pk) if isinstance(by, User) else by, Permission.MANAGE_ACCOUNTS)
