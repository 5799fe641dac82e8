"""The periodic task that sends queued email."""

import time

from hobit.audit.actions import WORKER
from hobit.celery import MAIL, task, wake
from hobit.database.locks import try_session_lock
from hobit.outbox.actions import release_held_mail
from hobit.outbox.selectors import latest_waiting_mail
from hobit.outbox.sending import send_next_mail

# A long backlog is sent in several turns, so that it is never taken for a hung task.
TURN_SECONDS = 60


@task(every_seconds=30, queue=MAIL)
def send_due_mail() -> None:
    """Send the messages that are due, and the held ones whose role now has a holder.

    A lock ensures one sender, however many workers run.
    """
    turn_ends = time.monotonic() + TURN_SECONDS
    with try_session_lock("sending mail") as has_lock:
        if not has_lock:
            return
        for held in latest_waiting_mail():
            release_held_mail(vacant=held.holders, by=WORKER)
        while send_next_mail(by=WORKER):
            if time.monotonic() > turn_ends:
                wake("hobit.outbox.tasks.send_due_mail", queue=MAIL)
                return
