"""Hands email to the mail server. This uses no transaction, so a server that hangs keeps no row locked."""

import hashlib

from celery.exceptions import SoftTimeLimitExceeded
from django.conf import settings
from django.core.mail import EmailMessage

from hobit import clock
from hobit.audit.actions import System
from hobit.outbox.actions import record_attempt
from hobit.outbox.models import Mail


def send_next_mail(*, by: System) -> bool:
    """Try to send the message that has waited longest. Return False if none is due.

    The caller must hold the lock that makes it the only sender.
    """
    due = Mail.objects.filter(sent_at=None, next_attempt_at__lte=clock.now())
    mail = due.order_by("next_attempt_at", "pk").first()
    if mail is None:
        return False
    try:
        _message_of(mail).send()
    except (OSError, ValueError) as error:
        record_attempt(mail=mail, error=f"{type(error).__name__}: {error}", by=by)
    except SoftTimeLimitExceeded:
        record_attempt(mail=mail, error="The mail server took too long.", by=by)
        raise
    else:
        record_attempt(mail=mail, error=None, by=by)
    return True


def _message_of(mail: Mail) -> EmailMessage:
    # A crash just after sending repeats the message. The fixed ID lets mail programs drop the copy.
    message_id = hashlib.sha256(f"{mail.pk} {mail.queued_at.isoformat()}".encode()).hexdigest()[:32]
    body = mail.body
    if mail.link:
        body += f"\n{settings.HOBIT_URL}{mail.link.path}\n"
    return EmailMessage(
        mail.title, body, to=[mail.recipient], headers={"Message-ID": f"<{message_id}@hobit.invalid>"}
    )
