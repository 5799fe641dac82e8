"""The Celery application, its queues, and how tasks are registered and requested.

Redis only wakes workers. The work itself is rows in the database, which scheduled tasks look for, so a lost
message only delays it.
"""

import logging
import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from celery import Celery, signals
from django.db import transaction
from kombu import Queue
from kombu.exceptions import OperationalError
from redis import RedisError

from hobit.config.logs import Harmless, log_what_python_would_print
from hobit.database.failures import is_lock_timeout
from hobit.database.limits import use_worker_limits
from hobit.liveness.stalls import record_stall

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "hobit.settings")

app = Celery("hobit")
app.config_from_object("django.conf:settings", namespace="CELERY")
app.autodiscover_tasks()

# Each queue has processes of its own, so that nothing waits behind another queue's work.
URGENT = "urgent"
MAIL = "mail"
INTERIMS = "interims"
SIMULATIONS = "simulations"
# Reports, exports, backups and whatever names no queue. The name is Celery's default.
BACKGROUND = "celery"

# A worker that is started by hand, with no --queues, takes all but the simulations.
app.conf.task_queues = [Queue(name, routing_key=name) for name in (URGENT, MAIL, INTERIMS, BACKGROUND)]

SOFT_LIMIT_SECONDS = {URGENT: 120, MAIL: 180, INTERIMS: 1800, SIMULATIONS: 900, BACKGROUND: 3600}
# From the soft limit, which raises an exception in the task, to the hard one, which kills its process.
GRACE_SECONDS = 30

logger = logging.getLogger(__name__)
Task = TypeVar("Task", bound=Callable[..., None])


def task(
    *,
    every_seconds: int | None = None,
    queue: str = BACKGROUND,
    limit_seconds: int | None = None,
    name: str = "",
) -> Callable[[Task], Task]:
    """Register a function as a task, under its dotted name. It must be safe to run twice, even at once.

    Without `limit_seconds` it has its queue's time limit. A task that has moved keeps its old `name`,
    because messages that wait in Redis carry it.
    """
    soft_limit = limit_seconds or SOFT_LIMIT_SECONDS[queue]

    def register(function: Task) -> Task:
        task_name = name or f"{function.__module__}.{function.__name__}"
        app.task(
            name=task_name,
            soft_time_limit=soft_limit,
            time_limit=soft_limit + GRACE_SECONDS,
            # By name, so that only a worker imports it.
            Request="hobit.liveness.task_limits:ReportingRequest",
        )(function)
        if every_seconds:
            app.conf.beat_schedule[task_name] = {
                "task": task_name,
                "schedule": every_seconds,
                "options": {"expires": every_seconds, "queue": queue},
            }
        return function

    return register


def wake(task_name: str, *arguments: int, queue: str = BACKGROUND) -> None:
    """Ask for a task once the transaction commits. Never fails, and never waits long for Redis."""

    def send() -> None:
        try:
            with app.connection_for_write(transport_options={"max_retries": 0}) as broker:
                app.send_task(
                    task_name, arguments, queue=queue, connection=broker, retry=False, ignore_result=True
                )
        except (OperationalError, RedisError, OSError) as error:
            logger.warning(
                "Could not wake a worker for %s; beat will find the work: %s", Harmless(task_name), error
            )

    transaction.on_commit(send, robust=True)


def is_empty(queue: str) -> bool:
    """Return whether no message is waiting in the queue."""
    with app.connection_for_write(transport_options={"max_retries": 0}) as broker:
        return not broker.default_channel.queue_declare(queue).message_count


def broker_answers() -> bool:
    """Return whether Redis answers a ping."""
    try:
        with app.connection_for_write(transport_options={"max_retries": 0}) as broker:
            return bool(broker.default_channel.client.ping())
    except (OperationalError, RedisError, OSError):
        return False


def _report_lock_timeout(sender: Any, exception: BaseException, **_: Any) -> None:
    """Record a task that gave up on a lock. It never reaches its time limit, so it would fail unnoticed."""
    if is_lock_timeout(exception):
        record_stall(f"The task {sender.name} waited too long for a lock in the database, and gave up.")


def _keep_our_logging(**_: Any) -> None:
    """Set up hobit's logging in a worker. While this signal has a receiver, Celery adds no handlers."""
    log_what_python_would_print()
    sys.unraisablehook = partial(_exit_on_swallowed_system_exit, sys.unraisablehook)


def _exit_on_swallowed_system_exit(previous_hook: Callable[[Any], object], event: Any) -> None:
    """End the process if a callback from C, such as numba's, swallowed the SystemExit that stops a worker.

    Otherwise the task would run on into an error, and record that as its own lasting failure.
    """
    if isinstance(event.exc_value, SystemExit):
        os._exit(1)
    previous_hook(event)


signals.worker_init.connect(use_worker_limits)
signals.task_failure.connect(_report_lock_timeout)
signals.setup_logging.connect(_keep_our_logging)
