from django.db import models
from django.db.models import F, Q

from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.regulatory.definition import current_requirements, label_of
from hobit.trial.models import Site

MAX_REFERENCE_LENGTH = 100


class Activation(Audited):
    """The latest one says whether a site is active or suspended. With none, it is not yet active."""

    has_frozen_columns = True

    site = models.ForeignKey(Site, models.PROTECT, related_name="+")
    is_active = models.BooleanField()
    reason = models.TextField()
    changed_at = models.DateTimeField()
    changed_by = models.ForeignKey(User, models.PROTECT, related_name="+")

    @property
    def title(self) -> str:
        return "Activation" if self.is_active else "Suspension"


class Filing(Audited):
    """An item of a site's file. It holds on both of its days, by the site's calendar."""

    has_frozen_columns = True

    site = models.ForeignKey(Site, models.PROTECT, related_name="+")
    valid_from = models.DateField()
    valid_until = models.DateField(null=True)
    recorded_at = models.DateTimeField()
    recorded_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    withdrawn_at = models.DateTimeField(null=True)

    class Meta:
        abstract = True
        constraints = [
            models.CheckConstraint(
                condition=Q(valid_until__gte=F("valid_from")), name="%(class)s_dates_are_in_order"
            )
        ]

    @property
    def kind(self) -> str:
        return type(self).__name__.lower()

    @property
    def title(self) -> str:
        raise NotImplementedError


class Delegation(Filing):
    """The task of randomizing, given to one person."""

    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    # An instant, so that the person cannot go on until midnight.
    ended_at = models.DateTimeField(null=True)

    @property
    def title(self) -> str:
        return f"Delegation of {self.user.name}"


class Training(Filing):
    """It holds from the day on which the course was completed."""

    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    course = models.CharField(max_length=100)

    @property
    def title(self) -> str:
        return f"{label_of(self.course, current_requirements().courses)} of {self.user.name}"


class Document(Filing):
    name = models.CharField(max_length=100)
    reference = models.CharField(max_length=MAX_REFERENCE_LENGTH)

    @property
    def title(self) -> str:
        return f"{label_of(self.name, current_requirements().documents)} ({self.reference})"


FILINGS: dict[str, type[Delegation | Training | Document]] = {
    "delegation": Delegation,
    "training": Training,
    "document": Document,
}
