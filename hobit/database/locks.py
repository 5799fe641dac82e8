import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from django.db import Error, connection


def transaction_lock(name: str) -> None:
    """Others who ask for this name wait until the current transaction ends."""
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_xact_lock(%s)", [zlib.crc32(name.encode())])


@contextmanager
def session_lock(name: str) -> Iterator[None]:
    """As `transaction_lock`, for work that spans transactions."""
    key = zlib.crc32(name.encode())
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_lock(%s)", [key])
    try:
        yield
    finally:
        _release(key)


@contextmanager
def try_session_lock(name: str) -> Iterator[bool]:
    """False if another process is on this job. A killed one's claim ends with its connection."""
    key = zlib.crc32(name.encode())
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_try_advisory_lock(%s)", [key])
        (claimed,) = cursor.fetchone()
    try:
        yield claimed
    finally:
        if claimed:
            _release(key)


def _release(key: int) -> None:
    with suppress(Error), connection.cursor() as cursor:
        cursor.execute("SELECT pg_advisory_unlock(%s)", [key])
