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
from hobit.trial.selectors import is_synthetic
from hobit.trial.study import current_study

LONGEST_WAIT = timedelta(hours=1)


@action
def queue_mail(
    *,
    occasion: str,
    to: Iterable[User],
    title: str,
    template: str,
    context: Mapping[str, Any],
    link: Link | None = None,
    by: Actor,
) -> None:
    """Each address gets one message for an occasion, however often this is called."""
    tag = current_study().trial.name + (" synthetic" if is_synthetic() else "")
    body = render_to_string(template, {**context, "address": settings.HOBIT_URL})
    now = clock.now()
    Mail.objects.bulk_create(
        [
            Mail(
                occasion=occasion,
                recipient=address,
                title=" ".join(f"[{tag}] {title}".split()),
                body=body.strip() + "\n",
                link=link,
                queued_at=now,
                next_attempt_at=now,
            )
            for address in sorted({user.email for user in to})
        ],
        ignore_conflicts=True,
    )
    wake("hobit.outbox.tasks.send_due_mail", queue=MAIL)


@action
def record_attempt(*, mail: Mail, error: str | None, by: System) -> None:
    """With no error the message has left. Otherwise it waits twice as long as the last time."""
    mail.attempts += 1
    if error is None:
        mail.sent_at = clock.now()
    else:
        wait = timedelta(minutes=2 ** min(mail.attempts - 1, 10))
        mail.last_error = error
        mail.next_attempt_at = clock.now() + min(wait, LONGEST_WAIT)
    mail.save()
