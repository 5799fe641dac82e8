"""Reminds those who owe the board an answer or an action, and the board of a letter to sign."""

from datetime import timedelta

from hobit import clock
from hobit.accounts.roles import Permission
from hobit.audit.actions import WORKER
from hobit.celery import task
from hobit.outbox.recipients import Holders
from hobit.trial.times import show_instant
from reports.meetings import mail
from reports.meetings.duties import Duty, Owner, duties_of
from reports.meetings.proceedings import Proceedings
from reports.meetings.selectors import all_meetings

# How long before its deadline a duty is first recalled, and how often after it.
NOTICE = timedelta(days=3)
REPEAT = timedelta(days=7)
URGENT_NOTICE = timedelta(hours=6)
URGENT_REPEAT = timedelta(days=1)
DUE_SOON = "due soon"
OWNERS = {Owner.SPONSOR: mail.SPONSOR, Owner.STATISTICIAN: mail.STATISTICIAN, Owner.BOARD: mail.BOARD}


@task(every_seconds=900)
def send_meeting_reminders() -> None:
    """Send one message for all of an owner's duties that share a deadline."""
    for meeting in all_meetings():
        groups: dict[str, list[Duty]] = {}
        for duty in duties_of(Proceedings.of(meeting)):
            groups.setdefault(f"{duty.owner} by {duty.due_at.isoformat()}", []).append(duty)
        for name, duties in groups.items():
            _remind(name, duties)


def _remind(name: str, duties: list[Duty]) -> None:
    first = duties[0]
    stage = _stage(first)
    if stage is None:
        return
    state = "Reminder" if stage == DUE_SOON else "Overdue"
    mail.tell(
        _recipients(first),
        first.meeting,
        occasion=f"{name} {stage}",
        title=f"{state}: a task from the safety board's meeting",
        lines=[f"{duty.text}, by {show_instant(duty.due_at)}." for duty in duties],
        by=WORKER,
    )


def _stage(duty: Duty) -> str | None:
    """Return the name of the reminder that the duty has reached, or None if it is too early for any."""
    notice = URGENT_NOTICE if duty.is_urgent else NOTICE
    repeat = URGENT_REPEAT if duty.is_urgent else REPEAT
    if duty.is_overdue:
        return f"overdue {(clock.now() - duty.due_at) // repeat}"
    if duty.due_at - clock.now() <= notice:
        return DUE_SOON
    return None


def _recipients(duty: Duty) -> list[Holders]:
    """Return the owner and, once the deadline has passed, those who can press them."""
    recipients = [OWNERS[duty.owner]]
    # The sponsor is not told which arm it is, so the order has to come from somebody who knows.
    if duty.permission is Permission.SIGN_ARM_ORDERS:
        recipients += [mail.BOARD, mail.STATISTICIAN]
    if duty.is_overdue and duty.owner is not Owner.BOARD:
        recipients.append(mail.BOARD)
    if duty.is_overdue and duty.is_urgent:
        recipients += [*mail.LEADERS, mail.STATISTICIAN]
    return recipients
