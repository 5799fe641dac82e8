"""Seals new audit entries, and keeps a worker from starting without the audit triggers."""

import sys
from typing import Any

from celery import signals
from django.db import DatabaseError, connection

from hobit.audit.guards import require_guards
from hobit.audit.sealing import seal_outstanding
from hobit.celery import URGENT, task
from hobit.database.locks import try_session_lock
from hobit.database.starting import once_database_answers
from hobit.errors import HobitError


@task(every_seconds=5, queue=URGENT)
def seal_entries() -> None:
    # A long backlog should occupy one worker, not all of them.
    with try_session_lock("sealing") as has_lock:
        if has_lock:
            seal_outstanding()


def _refuse_to_start_unguarded(**_: Any) -> None:
    try:
        once_database_answers(require_guards)
    except (HobitError, DatabaseError) as error:
        # Celery logs and ignores any Exception from a signal's receiver.
        sys.exit(str(error))
    connection.close()


# A worker imports every `tasks` module before it sends this signal.
signals.worker_init.connect(_refuse_to_start_unguarded)
