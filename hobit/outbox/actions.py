"""Queues email, holds it while its role is vacant, and records each attempt to send it."""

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
from hobit.outbox.models import HeldMail, Mail, ProvenServer
from hobit.outbox.recipients import Holders, Recipient
from hobit.outbox.selectors import mail_server, waiting_mail
from hobit.trial.selectors import is_synthetic
from hobit.trial.study import current_study
from hobit.trial.times import show_date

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
    """Queue an email to each user. An address never gets two messages for the same `occasion`.

    For `holders` that are nobody, the message is held until somebody has the role.
    """
    recipients = list(to)
    if link and any(isinstance(recipient, Holders) for recipient in recipients):
        raise ValueError("A personal link cannot be sent to a role.")
    tag = current_study().trial.name
    if is_synthetic():
        tag += " synthetic"
    # A subject line cannot hold a line break.
    subject_line = " ".join(f"[{tag}] {title}".split())
    body = render_to_string(template, {**context, "address": settings.HOBIT_URL})
    users: list[User] = []
    for recipient in recipients:
        if not isinstance(recipient, Holders):
            users.append(recipient)
        elif role_holders := recipient.users():
            users += role_holders
        else:
            _hold(recipient, occasion, subject_line, body)
    _queue(users, occasion, subject_line, body, link)


def _hold(vacant: Holders, occasion: str, title: str, body: str) -> None:
    held = HeldMail(
        occasion=occasion,
        roles=" ".join(vacant.roles),
        site=vacant.site,
        is_secret=vacant.is_secret,
        title=title,
        body=body,
        held_at=clock.now(),
    )
    # A conflict means that this occasion's message is held for these roles already.
    HeldMail.objects.bulk_create([held], ignore_conflicts=True)


@action
def release_held_mail(*, vacant: Holders, by: System) -> None:
    """Queue what is held for these roles, oldest first, if somebody now has one of them."""
    users = vacant.users()
    if not users:
        return
    waiting = waiting_mail().filter(roles=" ".join(vacant.roles), site=vacant.site)
    for held in waiting.select_for_update(of=["self"], no_key=True).order_by("pk"):
        written_on = held.site.date_of(held.held_at) if held.site else held.held_at.date()
        title = f"{held.title} (held since {show_date(written_on)})"
        body = render_to_string("outbox/mail/held.txt", {"held": held})
        _queue(users, held.occasion, title, body)
        held.released_at = clock.now()
        held.save(update_fields=["released_at"])


def _queue(users: list[User], occasion: str, title: str, body: str, link: Link | None = None) -> None:
    now = clock.now()
    addresses = sorted({user.email for user in users})
    messages = [
        Mail(
            occasion=occasion,
            recipient=address,
            title=title,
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
        if server := mail_server():
            ProvenServer.objects.get_or_create(address=server, defaults={"first_accepted_at": mail.sent_at})
    else:
        wait = timedelta(minutes=2 ** min(mail.attempts - 1, 10))
        mail.last_error = error
        mail.next_attempt_at = clock.now() + min(wait, LONGEST_WAIT)
    mail.save()
