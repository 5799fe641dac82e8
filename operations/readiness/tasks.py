"""The periodic task that raises the alarm for vacant roles."""

from hobit.audit.actions import WORKER
from hobit.celery import URGENT, task
from operations.readiness.actions import email_alarms


@task(every_seconds=30, queue=URGENT)
def raise_alarms() -> None:
    """Email the alarms that are due. Holding a message never wakes this, so its timing reveals nothing."""
    email_alarms(by=WORKER)
