"""The tables of outgoing email."""

from django.db import models
from django.db.models import Q

from hobit.accounts.models import Link
from hobit.accounts.roles import Role
from hobit.audit.models import Audited
from hobit.outbox.recipients import Holders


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


class HeldMail(Audited):
    """A message for a role that nobody held. It becomes `Mail` when somebody does."""

    has_frozen_columns = True

    occasion = models.CharField(max_length=200)
    # The values of the roles, separated by spaces. A holder of any one of them will do.
    roles = models.TextField()
    site = models.ForeignKey("trial.Site", models.PROTECT, null=True, related_name="+")
    is_secret = models.BooleanField()
    title = models.TextField()
    body = models.TextField()
    held_at = models.DateTimeField()
    released_at = models.DateTimeField(null=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["occasion", "roles", "site"], nulls_distinct=False, name="mail_is_held_once"
            )
        ]

    @property
    def holders(self) -> Holders:
        roles = tuple(Role(value) for value in self.roles.split())
        return Holders(roles, self.site, self.is_secret)


class ProvenServer(Audited):
    """A mail server that has accepted a message. `Mail.sent_at` cannot show that: a file also sets it."""

    has_frozen_columns = True

    # The host and the port.
    address = models.TextField(unique=True)
    first_accepted_at = models.DateTimeField()
