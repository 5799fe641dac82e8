"""The table of outgoing email."""

from django.db import models
from django.db.models import Q

from hobit.accounts.models import Link
from hobit.audit.models import Audited


class Mail(Audited):
    """One message to one address, written in the same transaction as the change that it reports."""

    has_frozen_columns = True

    # Names what the message is about, so that nobody is emailed twice about the same thing.
    occasion = models.CharField(max_length=200)
    recipient = models.EmailField()
    title = models.TextField()
    body = models.TextField()
    # Added to the body as it is sent, so that neither this table nor the audit trail holds its token.
    link = models.ForeignKey(Link, models.PROTECT, null=True, related_name="+")
    queued_at = models.DateTimeField()
    next_attempt_at = models.DateTimeField()
    attempts = models.PositiveIntegerField(default=0)
    last_error = models.TextField(default="")
    sent_at = models.DateTimeField(null=True)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["occasion", "recipient"], name="mail_is_queued_once")]
        indexes = [models.Index(fields=["next_attempt_at"], condition=Q(sent_at=None), name="mail_unsent")]
