"""Every change to an account, its roles or its credentials."""

from hobit.accounts.actions.accounts import HashedPassword, create_user
from hobit.accounts.actions.grants import grant_role, revoke_role

__all__ = ["HashedPassword", "create_user", "grant_role", "revoke_role"]
