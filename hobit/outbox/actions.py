import hashlib
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any

from django.conf import settings
from django.core.mail import EmailMessage
from django.template.loader import render_to_string

from hobit import clock
from hobit.accounts.models import Link, User
from hobit.accounts.permissions import Actor
from hobit.audit.actions import System, action
from hobit.celery import wake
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
    wake("hobit.outbox.tasks.send_due_mail")


@action
def send_next_mail(*, by: System) -> bool:
    """Try the message that has waited longest. False when none is due."""
    mail = (
        Mail.objects.select_for_update(skip_locked=True)
        .filter(sent_at=None, next_attempt_at__lte=clock.now())
        .order_by("next_attempt_at", "pk")
        .first()
    )
    if mail is None:
        return False
    # A crash between sending and commit repeats the message. The fixed ID lets mail programs drop the copy.
    identity = hashlib.sha256(f"{mail.pk} {mail.queued_at.isoformat()}".encode()).hexdigest()[:32]
    body = mail.body + (f"\n{settings.HOBIT_URL}{mail.link.path}\n" if mail.link else "")
    message = EmailMessage(
        mail.title, body, to=[mail.recipient], headers={"Message-ID": f"<{identity}@hobit.invalid>"}
    )
    mail.attempts += 1
    try:
        message.send()
    except (OSError, ValueError) as error:
        mail.last_error = f"{type(error).__name__}: {error}"
        mail.next_attempt_at = clock.now() + min(
            timedelta(minutes=2 ** min(mail.attempts - 1, 10)), LONGEST_WAIT
        )
    else:
        mail.sent_at = clock.now()
    mail.save()
    return True
