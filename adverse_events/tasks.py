"""The scheduled tasks of the safety review."""

from django.db.models import F

from adverse_events.actions.intake import sync_case
from adverse_events.actions.reminders import (
    needs_overdue_notice,
    needs_reminder,
    newcomers,
    send_reminders,
    tell_owners,
    untold_owners,
)
from adverse_events.actions.rulings import reassign
from adverse_events.actions.upgrading import cases_to_upgrade, upgrade_case
from adverse_events.definition import FORM, has_safety
from adverse_events.models import Clock
from adverse_events.reporting.actions.sources import open_scheduled_matters
from adverse_events.reporting.actions.telling import settle_after_email
from adverse_events.reporting.selectors import awaiting_email
from adverse_events.selectors.cases import cases_without_a_reviewer
from crfs.models import Record
from hobit.audit.actions import WORKER
from hobit.celery import URGENT, task


@task(every_seconds=60, queue=URGENT)
def chase_clocks() -> None:
    """Count the notices that have gone out, find each case a reviewer, and send what reminders are due."""
    for report in awaiting_email():
        settle_after_email(report=report, by=WORKER)
    for case in cases_without_a_reviewer().select_related("subject"):
        reassign(case=case, by=WORKER)
    new_user_ids = newcomers()
    for running in Clock.objects.filter(stopped_at=None):
        if new_user_ids and (untold := untold_owners(running, among=new_user_ids)):
            tell_owners(running=running, owners=untold, by=WORKER)
        if needs_reminder(running) or needs_overdue_notice(running):
            send_reminders(running=running, by=WORKER)


@task(every_seconds=60, queue=URGENT)
def notice_stray_changes() -> None:
    """Update each case that an earlier release stored, or whose record was changed outside the actions."""
    if not has_safety():
        return
    for case in cases_to_upgrade().select_related("subject"):
        upgrade_case(case=case, by=WORKER)
    for record in Record.objects.filter(form=FORM).exclude(case__revision=F("revision")):
        sync_case(record=record, by=WORKER)


@task(every_seconds=900, queue=URGENT)
def open_scheduled_reports() -> None:
    """Start the reports that the calendar or the end of the trial calls for."""
    if has_safety():
        open_scheduled_matters(by=WORKER)
