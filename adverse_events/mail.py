"""Writes safety email. It gives a code, the urgency, the deadline and a link, and no details of an event."""

from collections.abc import Iterable
from datetime import timedelta
from enum import Enum

from adverse_events.models import Clock
from hobit import clock
from hobit.accounts.permissions import Actor
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import Recipient
from hobit.trial.times import show_duration, show_instant

# A deadline that is no further off than this makes an email urgent.
URGENT_WITHIN = timedelta(hours=24)


class Urgency(Enum):
    """The first words of a subject line."""

    INFORMATION = "For information"
    ACTION = "Action needed"
    URGENT = "Urgent"
    OVERDUE = "Overdue"


def send_email(
    to: Iterable[Recipient],
    title: str,
    *,
    path: str,
    occasion: str,
    text: str = "",
    deadline: Clock | None = None,
    urgency: Urgency | None = None,
    by: Actor,
) -> None:
    """Queue a safety email with a link to `path`. A recipient gets one email for each `occasion`.

    Unless it is given, the urgency follows from the deadline.
    """
    urgency = urgency or _urgency_of(deadline)
    subject_line = f"{urgency.value}: {title}"
    context = {"title": subject_line, "text": text, "path": path}
    if deadline:
        due = show_instant(deadline.due_at, deadline.zone)
        subject_line += f", due {due}"
        context["deadline"] = _describe(deadline, due)
    queue_mail(
        occasion=occasion,
        to=to,
        title=subject_line,
        template="adverse_events/mail.txt",
        context=context,
        by=by,
    )


def _urgency_of(deadline: Clock | None) -> Urgency:
    if deadline is None:
        return Urgency.INFORMATION
    if deadline.due_at - clock.now() <= URGENT_WITHIN:
        return Urgency.URGENT
    return Urgency.ACTION


def _describe(deadline: Clock, due: str) -> str:
    if deadline.late_by:
        return f"The deadline was {due}, {show_duration(deadline.late_by)} before this was written."
    # Rounded up to the minute, or a limit of 24 hours would read as 23 h 59 min.
    time_left = deadline.due_at - clock.now() + timedelta(seconds=59)
    return f"The deadline is {due}, {show_duration(time_left)} after this was written."
