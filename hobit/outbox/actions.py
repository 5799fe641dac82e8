"""Queues email, and records each attempt to send it."""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.template.loader import render_to_string

from hobit import clock
from hobit.accounts.models import Link, User
from hobit.accounts.permissions import Actor
from hobit.audit.actions import System, action
from hobit.celery import MAIL, wake
from hobit.outbox.models import Mail
from hobit.outbox.recipients import Holders, Recipient
from hobit.trial.selectors import is_synthetic
from hobit.trial.study import current_study

LONGEST_WAIT = timedelta(hours=1)


@action
def queue_mail(
    *,
    occasion: str,
    to: Iterable[Recipient],
    title: str,
    template: str,
    context: Mapping[str, Any],
    link: Link | None = None,
    by: Actor,
) -> None:
    """Queue an email to each user. An address never gets two messages for the same `occasion`."""
    tag = current_study().trial.name
    if is_synthetic():
        tag += " synthetic"
    # A subject line cannot hold a line break.
    subject_line = " ".join(f"[{tag}] {title}".split())
    body = render_to_string(template, {**context, "address": settings.HOBIT_URL})
    now = clock.now()
    users: list[User] = []
    for recipient in to:
        users += recipient.users() if isinstance(recipient, Holders) else [recipient]
    addresses = sorted({user.email for user in users})
    messages = [
        Mail(
            occasion=occasion,
            recipient=address,
            title=subject_line,
            body=body.strip() + "\n",
            link=link,
            queued_at=now,
            next_attempt_at=now,
        )
        for address in addresses
    ]
    # A conflict means that the address has this occasion's message already.
    Mail.objects.bulk_create(messages, ignore_conflicts=True)
    wake("hobit.outbox.tasks.send_due_mail", queue=MAIL)


@action
def record_attempt(*, mail: Mail, error: str | None, by: System) -> None:
    """Mark the message as sent if there is no error. Otherwise retry it after twice the last wait."""
    mail.attempts += 1
    if error is None:
        mail.sent_at = clock.now()
    else:
        wait = timedelta(minutes=2 ** min(mail.attempts - 1, 10))
        mail.last_error = error
        mail.next_attempt_at = clock.now() + min(wait, LONGEST_WAIT)
    mail.save()
