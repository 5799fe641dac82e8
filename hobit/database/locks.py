"""Named locks that hold across all processes, built on PostgreSQL's advisory locks."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from django.db import Error, connection


def transaction_lock(name: str) -> None:
    """Wait for the lock with this name, and hold it until the current transaction ends."""
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_xact_lock(%s)", [_key_of(name)])


@contextmanager
def session_lock(name: str) -> Iterator[None]:
    """Wait for the lock with this name, and hold it for the block, which may span transactions."""
    key = _key_of(name)
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_lock(%s)", [key])
    try:
        yield
    finally:
        _release(key)


@contextmanager
def try_session_lock(name: str) -> Iterator[bool]:
    """Do as `session_lock`, but never wait: yield False if another process holds the lock.

    A killed process's lock ends with its connection.
    """
    key = _key_of(name)
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_try_advisory_lock(%s)", [key])
        (has_lock,) = cursor.fetchone()
    try:
        yield has_lock
    finally:
        if has_lock:
            _release(key)


def _key_of(name: str) -> int:
    """Turn a name into the number by which PostgreSQL knows an advisory lock."""
    return zlib.crc32(name.encode())


def _release(key: int) -> None:
    # If the connection is lost, the lock has gone with it.
    with suppress(Error), connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_unlock(%s)", [key])
