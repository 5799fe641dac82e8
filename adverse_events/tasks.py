from django.db.models import F

from adverse_events.actions.clocks import chase
from adverse_events.actions.intake import take_note
from adverse_events.definition import FORM, has_safety
from adverse_events.models import Clock
from crfs.models import Record
from hobit import clock
from hobit.audit.actions import WORKER
from hobit.celery import URGENT, task


@task(every_seconds=60, queue=URGENT)
def chase_clocks() -> None:
    for running in Clock.objects.filter(stopped_at=None, escalated_at=None).select_related("subject"):
        if clock.now() >= running.remind_at:
            chase(running=running, by=WORKER)


@task(every_seconds=60, queue=URGENT)
def notice_stray_changes() -> None:
    """A record that was changed outside the actions, or entered before the study had a chain."""
    if has_safety():
        for record in Record.objects.filter(form=FORM).exclude(case__revision=F("revision")):
            take_note(record=record, by=WORKER)
