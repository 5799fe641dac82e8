"""The table of orders to revise the consent form."""

from django.db import models
from django.db.models import Q

from hobit.accounts.models import User
from hobit.audit.models import Audited


class ReconsentOrder(Audited):
    """A decision that every site revises its consent form, and that active subjects then sign it."""

    has_frozen_columns = True

    reason = models.TextField()
    ordered_at = models.DateTimeField()
    ordered_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    # Copied from the study, so that an amendment moves no deadline that a site has been given.
    days_allowed = models.PositiveIntegerField()
    cancelled_at = models.DateTimeField(null=True)
    cancelled_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    cancel_reason = models.TextField(default="")

    class Meta:
        verbose_name = "order to revise the consent form"
        constraints = [
            models.CheckConstraint(
                condition=Q(cancelled_at=None, cancelled_by=None, cancel_reason="")
                | (Q(cancelled_at__isnull=False, cancelled_by__isnull=False) & ~Q(cancel_reason="")),
                name="a_cancelled_order_says_who_and_why",
            )
        ]
