"""The scheduled tasks of the safety review."""

from django.db.models import F

from adverse_events.actions.clocks import send_reminders
from adverse_events.actions.intake import sync_case
from adverse_events.definition import FORM, has_safety
from adverse_events.models import Clock
from crfs.models import Record
from hobit import clock
from hobit.audit.actions import WORKER
from hobit.celery import URGENT, task


@task(every_seconds=60, queue=URGENT)
def chase_clocks() -> None:
    """Send the reminders and overdue notices that have come due."""
    for running in Clock.objects.filter(stopped_at=None, escalated_at=None).select_related("subject"):
        if clock.now() >= running.remind_at:
            send_reminders(running=running, by=WORKER)


@task(every_seconds=60, queue=URGENT)
def notice_stray_changes() -> None:
    """Update the case of each record changed outside the actions, or entered before safety was set up."""
    if has_safety():
        for record in Record.objects.filter(form=FORM).exclude(case__revision=F("revision")):
            sync_case(record=record, by=WORKER)
