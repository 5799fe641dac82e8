"""Tells a database that is away or busy from a fault in our own code."""

from collections.abc import Iterator

import psycopg2
from django import db
from psycopg2 import errors

UNAVAILABLE_ERRORS = (
    db.OperationalError,
    db.InterfaceError,
    psycopg2.OperationalError,
    psycopg2.InterfaceError,
    errors.IdleInTransactionSessionTimeout,
    # The server has just become a standby.
    errors.ReadOnlySqlTransaction,
)


def is_unavailable(error: BaseException | None) -> bool:
    """Return whether the error, or one that led to it, means that the database is down, busy or read-only."""
    for cause in _causes(error):
        if isinstance(cause, UNAVAILABLE_ERRORS):
            return True
        # psycopg2 raises this base class itself for some lost connections.
        if type(cause) is psycopg2.DatabaseError:
            return True
    return False


def is_lock_timeout(error: BaseException | None) -> bool:
    return any(isinstance(cause, errors.LockNotAvailable) for cause in _causes(error))


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """Yield the error, then the one that led to it, and so on."""
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
