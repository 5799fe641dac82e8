from collections.abc import Callable

from hobit import clock
from hobit.accounts.models import Link, User

_closers: list[Callable[[User], None]] = []


def add_way_in(close: Callable[[User], None]) -> None:
    """The extension point for a higher package that lets a user in without signing in."""
    _closers.append(close)


def close_every_way_in(user: User) -> None:
    """Sessions, links and tokens: whatever someone who once had the account could have kept."""
    user.end_sessions()
    end_links(user)
    for close in _closers:
        close(user)


def end_links(user: User) -> None:
    Link.objects.filter(user=user, ended_at=None).update(ended_at=clock.now())
