"""Checks whether a randomization could take the allocation lock now, and if not, who holds it."""

import time

from django.db import OperationalError, connection
from psycopg2.errors import QueryCanceled

from hobit.database.deadline import until
from operations.health.probe import GIVE_UP_SECONDS

# A draw holds the lock for some hundredths of a second. This is one message to the server, so that
# the check cannot itself be left holding the lock.
TAKE_AND_RELEASE = """
    BEGIN; SET LOCAL statement_timeout = '1s'; SELECT FROM trial_trial FOR NO KEY UPDATE; ROLLBACK
"""
# The connections that have locked the table or its row, and are not themselves waiting.
HOLDERS = """
    SELECT DISTINCT pid FROM pg_locks
    WHERE relation = 'trial_trial'::regclass AND mode <> 'AccessShareLock'
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
        AND pid IS NOT NULL AND cardinality(pg_blocking_pids(pid)) = 0
    ORDER BY pid
"""


def allocation_obstacle() -> str:
    """Return what keeps the allocation lock from being taken, or an empty string if it is free."""
    try:
        with until(time.monotonic() + GIVE_UP_SECONDS), connection.cursor() as cursor:
            try:
                cursor.execute(TAKE_AND_RELEASE)
            except OperationalError as error:
                if not isinstance(error.__cause__, QueryCanceled):
                    raise
                cursor.execute("ROLLBACK")
                cursor.execute(HOLDERS)
                holders = [pid for (pid,) in cursor.fetchall()]
                return _advice(holders)
            return ""
    finally:
        # This runs on a probe's thread, whose connection nothing else would close.
        connection.close()


def _advice(holders: list[int]) -> str:
    problem = "Nobody can be randomized: another database connection holds the allocation lock."
    if not holders:
        return problem
    return f"{problem} If this lasts, end it in psql with SELECT pg_terminate_backend({holders[0]})."
