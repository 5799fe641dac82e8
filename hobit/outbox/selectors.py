"""Finds the email that is held or failing to go out, and the server that should take it."""

from datetime import timedelta

from django.conf import settings
from django.db.models import Max, Q, QuerySet

from hobit import clock
from hobit.outbox.models import HeldMail, Mail, ProvenServer
from hobit.trial.selectors import is_synthetic

# Mail that nobody has even tried for this long means that no worker is running.
STALLED_AFTER = timedelta(minutes=15)
FILE_BACKEND = "django.core.mail.backends.filebased.EmailBackend"
SMTP_BACKEND = "django.core.mail.backends.smtp.EmailBackend"


def stuck_mail() -> QuerySet[Mail]:
    """Return the unsent messages that have failed, or that no worker has tried for too long."""
    is_stuck = Q(attempts__gt=0)
    # The demo starts with mail that is dated months back.
    if not is_synthetic():
        is_stuck |= Q(queued_at__lt=clock.now() - STALLED_AFTER)
    return Mail.objects.filter(is_stuck, sent_at=None)


def is_mail_failing() -> bool:
    """Return whether a message is stuck, and nothing has been sent since it was queued.

    One mistyped address is retried forever, and does not show that all email is failing.
    """
    newest_stuck_at = stuck_mail().aggregate(at=Max("queued_at"))["at"]
    if newest_stuck_at is None:
        return False
    return not Mail.objects.filter(sent_at__gte=newest_stuck_at).exists()


def mail_server() -> str:
    """Return the mail server's host and port, or an empty string if email goes to files or a console."""
    if settings.EMAIL_BACKEND != SMTP_BACKEND:
        return ""
    return f"{settings.EMAIL_HOST}:{settings.EMAIL_PORT}"


def is_mail_written_to_files() -> bool:
    """Return whether email goes into the data folder, where it counts as sent and reaches nobody."""
    return settings.EMAIL_BACKEND == FILE_BACKEND


def is_server_proven() -> bool:
    """Return whether the mail server that is set up now has ever accepted a message."""
    return ProvenServer.objects.filter(address=mail_server()).exists()


def waiting_mail() -> QuerySet[HeldMail]:
    return HeldMail.objects.filter(released_at=None).select_related("site")


def latest_waiting_mail() -> list[HeldMail]:
    """Return the newest held message of each addressee, which is some roles at a site, secret or not."""
    addressee = ("roles", "site_id", "is_secret")
    return list(waiting_mail().order_by(*addressee, "-pk").distinct(*addressee))
