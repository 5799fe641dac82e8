"""Makes a process that starts while the database is down, as during a failover, wait for it."""

import logging
import time
from collections.abc import Callable
from typing import TypeVar

from django.db import connection

from hobit.config.logs import Harmless
from hobit.database.failures import is_unavailable

# Well within hobit.serving.watchdog.FIRST_PULSE_SECONDS, so that a waiting worker is not taken for hung.
PATIENCE_SECONDS = 120
RETRY_SECONDS = 1

T = TypeVar("T")
logger = logging.getLogger(__name__)


def once_database_answers(start: Callable[[], T]) -> T:
    """Call `start`, and retry while the database is unavailable. Any other failure is raised at once."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    has_logged = False
    while True:
        try:
            return start()
        except Exception as error:
            if not is_unavailable(error) or time.monotonic() >= deadline:
                raise
            if not has_logged:
                # Starting reads nothing about a patient, so the message can quote none.
                logger.warning("Waiting for the database: %s", Harmless(error))
                has_logged = True
        connection.close()
        time.sleep(RETRY_SECONDS)
