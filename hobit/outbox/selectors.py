"""Finds the email that is failing to go out."""

from datetime import timedelta

from django.db.models import Q, QuerySet

from hobit import clock
from hobit.outbox.models import Mail
from hobit.trial.selectors import is_synthetic

# Mail that nobody has even tried for this long means that no worker is running.
STALLED_AFTER = timedelta(minutes=15)


def stuck_mail() -> QuerySet[Mail]:
    """Return the unsent messages that have failed, or that no worker has tried for too long."""
    is_stuck = Q(attempts__gt=0)
    # The demo starts with mail that is dated months back.
    if not is_synthetic():
        is_stuck |= Q(queued_at__lt=clock.now() - STALLED_AFTER)
    return Mail.objects.filter(is_stuck, sent_at=None)
