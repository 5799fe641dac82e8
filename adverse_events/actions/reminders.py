"""Sends the reminder of a deadline, and the notices that it is overdue."""

from datetime import timedelta

from adverse_events.mail import Urgency, send_email
from adverse_events.models import Clock
from adverse_events.owners import who_hears_when_late, who_owes
from adverse_events.selectors.deadlines import address_of, describe
from hobit import clock
from hobit.audit.actions import System, action

# An overdue notice is repeated this often, until the deadline is met.
REPEAT_AFTER = timedelta(days=7)


def needs_reminder(running: Clock) -> bool:
    return running.reminded_at is None and clock.now() >= running.remind_at


def needs_overdue_notice(running: Clock) -> bool:
    if running.escalated_at is None:
        return clock.now() > running.due_at
    return clock.now() >= running.escalated_at + REPEAT_AFTER


@action
def send_reminders(*, running: Clock, by: System) -> None:
    """Send whichever of a clock's emails have come due, each once. After downtime, both can go together."""
    still_running = Clock.objects.select_for_update(no_key=True).filter(pk=running.pk, stopped_at=None)
    deadline = still_running.first()
    if deadline is None:
        return
    now = clock.now()
    what_is_due = describe(deadline)
    path = address_of(deadline)
    responsible = who_owes(deadline)
    if needs_reminder(deadline):
        deadline.reminded_at = now
        occasion = f"reminder {deadline.pk}"
        send_email(
            responsible,
            f"Reminder of the {what_is_due}",
            path=path,
            occasion=occasion,
            deadline=deadline,
            by=by,
        )
    if needs_overdue_notice(deadline):
        deadline.escalated_at = now
        send_email(
            [*responsible, *who_hears_when_late(deadline)],
            what_is_due,
            path=path,
            occasion=f"escalation {deadline.pk} {now}",
            deadline=deadline,
            urgency=Urgency.OVERDUE,
            by=by,
        )
    deadline.save()
