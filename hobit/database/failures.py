"""Tells a database that is away or busy from a fault in our own code."""

from collections.abc import Iterator

import psycopg2
from django import db
from psycopg2 import errors

AWAY = (
    db.OperationalError,
    db.InterfaceError,
    psycopg2.OperationalError,
    psycopg2.InterfaceError,
    errors.IdleInTransactionSessionTimeout,
    # The server has just become a standby.
    errors.ReadOnlySqlTransaction,
)


def is_unavailable(error: BaseException | None) -> bool:
    # psycopg2 raises its plainest error for some lost connections.
    return any(isinstance(cause, AWAY) or type(cause) is psycopg2.DatabaseError for cause in _causes(error))


def is_lock_timeout(error: BaseException | None) -> bool:
    return any(isinstance(cause, errors.LockNotAvailable) for cause in _causes(error))


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__
