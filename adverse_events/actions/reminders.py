"""Sends the reminder of a deadline and the notices that it is overdue, and tells whoever takes it on."""

from collections.abc import Collection, Iterable
from datetime import timedelta

from adverse_events.mail import Urgency, send_email
from adverse_events.models import Clock
from adverse_events.owners import who_hears_when_late, who_owes
from adverse_events.selectors.deadlines import address_of, describe
from hobit import clock
from hobit.accounts.models import Grant, Link, User
from hobit.audit.actions import System, action
from hobit.outbox.models import Mail
from hobit.outbox.recipients import Recipient, users_among

# An overdue notice is repeated this often, until the deadline is met.
REPEAT_AFTER = timedelta(days=7)
# For this long, whoever has a new role is told of the deadlines that they have taken on.
NEW_FOR = timedelta(days=1)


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


def newcomers() -> set[int]:
    """Return the IDs of the users who have lately been given a role, or accepted their invitation."""
    since = clock.now() - NEW_FOR
    granted = Grant.objects.filter(revoked_at=None, granted_at__gte=since)
    accepted = Link.objects.filter(purpose=Link.Purpose.INVITATION, ended_at__gte=since)
    return {*granted.values_list("user", flat=True), *accepted.values_list("user", flat=True)}


def untold_owners(running: Clock, among: Collection[int]) -> list[User]:
    """Return those of these users who owe the deadline, and have had no email about what it times."""
    owners = [user for user in users_among(who_owes(running)) if user.pk in among]
    if not owners:
        return []
    emails = Mail.objects.filter(
        recipient__in=[user.email for user in owners], body__contains=address_of(running)
    )
    told = set(emails.values_list("recipient", flat=True))
    return [user for user in owners if user.email not in told]


@action
def tell_owners(*, running: Clock, owners: Iterable[Recipient], by: System) -> None:
    """Tell people of a deadline that was running before it was theirs, or that an upgrade has started."""
    title = f"You are to see to the {describe(running)}"
    send_email(
        owners, title, path=address_of(running), occasion=f"handed {running.pk}", deadline=running, by=by
    )
