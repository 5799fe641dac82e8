from hobit.accounts.actions.grants import grant_role, revoke_role
from hobit.accounts.actions.people import HashedPassword, create_user

__all__ = ["HashedPassword", "create_user", "grant_role", "revoke_role"]
