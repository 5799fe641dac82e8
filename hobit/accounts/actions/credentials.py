"""Revokes everything that would let someone into an account: sessions, mailed links and tokens."""

from collections.abc import Callable

from hobit import clock
from hobit.accounts.models import Link, User

_revokers: list[Callable[[User], None]] = []


def add_credential_revoker(revoke: Callable[[User], None]) -> None:
    """Register how to revoke a credential of a higher package, such as its API tokens."""
    _revokers.append(revoke)


def revoke_credentials(user: User) -> None:
    """Revoke whatever someone who once had the account could have kept."""
    user.end_sessions()
    end_links(user)
    for revoke in _revokers:
        revoke(user)


def end_links(user: User) -> None:
    """Make every link that was emailed for this account stop working."""
    Link.objects.filter(user=user, ended_at=None).update(ended_at=clock.now())
