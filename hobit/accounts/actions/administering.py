"""The permission check that starts every administrator's action."""

from hobit.accounts.models import User
from hobit.accounts.permissions import Actor, require
from hobit.accounts.roles import Permission
from hobit.database.locks import transaction_lock


def require_administrator(by: Actor) -> None:
    """Wait for any other change to accounts, then check that `by` may still manage them.

    Checking under the lock keeps two administrators from removing each other at the same moment.
    """
    transaction_lock("administering accounts")
    if isinstance(by, User):
        # Read again, because the object in hand has cached its roles.
        by = User.objects.get(pk=by.pk)
    require(by, Permission.MANAGE_ACCOUNTS)
