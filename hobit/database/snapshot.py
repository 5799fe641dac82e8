"""Reads the database as of one instant, for reports, exports and checks."""

from collections.abc import Iterator
from contextlib import contextmanager

from django.db import connection, transaction
from django.db.transaction import TransactionManagementError

SNAPSHOT_LEVELS = ("repeatable read", "serializable")


@contextmanager
def snapshot() -> Iterator[None]:
    """Every query inside sees the database as of one instant, and blocks no writer.

    A transaction cannot become a snapshot once it has begun, so this fails inside any that is not one.
    """
    is_nested = connection.in_atomic_block
    if is_nested and _isolation_level() not in SNAPSHOT_LEVELS:
        raise TransactionManagementError(
            "snapshot() cannot begin inside an ordinary transaction. Put it around the outermost action."
        )
    with transaction.atomic():
        if not is_nested:
            with connection.cursor() as cursor:
                cursor.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        yield


def _isolation_level() -> str:
    with connection.cursor() as cursor:
        cursor.execute("SHOW transaction_isolation")
        return str(cursor.fetchone()[0])
