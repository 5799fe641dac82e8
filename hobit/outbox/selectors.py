from datetime import timedelta

from django.db.models import Q, QuerySet

from hobit import clock
from hobit.outbox.models import Mail
from hobit.trial.selectors import is_synthetic

# Mail that nobody has even tried for this long means that no worker is running.
STALLED = timedelta(minutes=15)


def stuck_mail() -> QuerySet[Mail]:
    # The demo starts with mail that is dated months back.
    untried = Q(pk=None) if is_synthetic() else Q(queued_at__lt=clock.now() - STALLED)
    return Mail.objects.filter(Q(attempts__gt=0) | untried, sent_at=None)
