"""The tables of a site's regulatory file: activations, delegations, training, documents and IRB stops."""

import re
from decimal import Decimal

from django.db import models
from django.db.models import F, Q

from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.trial.models import Site
from regulatory.definition import CONSENT_FORM, current_requirements, label_of

MAX_REFERENCE_LENGTH = 100
# A version is below 1000, with up to three decimal places.
VERSION_DIGITS = 6
VERSION_PLACES = 3
# The whole reference, as in "Version 2.1" or "v2". A bare number could be the IRB's own reference.
_ONLY_A_VERSION = re.compile(r"(?:version|ver\.?|v\.?) ?([0-9]{1,2}(?:\.[0-9]{1,3})?)", re.IGNORECASE)


class Task(models.TextChoices):
    """What can be delegated. Each label completes "Delegation to"."""

    RANDOMIZE = "randomize", "randomize"
    CONSENT = "consent", "take consent"
    INTERVIEW = "interview", "hold outcome interviews"
    SIGN = "sign", "sign"


class Rule(models.TextChoices):
    """What a study may enforce. Each value is a key of `[enforce]` in `regulatory.toml`."""

    IRB_APPROVAL = "irb_approval", "Randomizing needs current IRB approval"
    DELEGATION = "delegation", "Consent, outcome interviews and signing need delegation and training"


class RuleSwitch(Audited):
    """One switching of a rule on or off, by an upgrade, the study or the project manager."""

    has_frozen_columns = True

    rule = models.CharField(max_length=20, choices=Rule.choices)
    is_on = models.BooleanField()
    changed_at = models.DateTimeField()


class Activation(Audited):
    """One activation or suspension of a site. The latest decides; with none, the site is not yet active."""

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
    """An item of a site's file. It is valid on its first and last days too, by the site's calendar."""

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
        """The key in FILINGS, which addresses use."""
        return type(self).__name__.lower()

    @property
    def title(self) -> str:
        raise NotImplementedError


class Delegation(Filing):
    """One task, given to one person."""

    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    task = models.CharField(max_length=20, choices=Task.choices, default=Task.RANDOMIZE)
    # An instant, so that the person cannot go on until midnight.
    ended_at = models.DateTimeField(null=True)

    @property
    def title(self) -> str:
        return f"Delegation of {self.user.name} to {self.get_task_display()}"


class Training(Filing):
    """One person's completion of a course. `valid_from` is the day on which they completed it."""

    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    course = models.CharField(max_length=100)

    @property
    def title(self) -> str:
        return f"{label_of(self.course, current_requirements().courses)} of {self.user.name}"


class Document(Filing):
    """A record of one version of a site's document. The document itself is not stored."""

    name = models.CharField(max_length=100)
    reference = models.CharField(max_length=MAX_REFERENCE_LENGTH)
    # Only a consent form has these two.
    version = models.DecimalField(max_digits=VERSION_DIGITS, decimal_places=VERSION_PLACES, null=True)
    needs_reconsent = models.BooleanField(default=False)

    @property
    def is_consent_form(self) -> bool:
        return self.name == CONSENT_FORM

    @property
    def known_version(self) -> Decimal | None:
        """The recorded version, or else the one in a reference that says nothing more."""
        if self.version is not None:
            return self.version
        match = _ONLY_A_VERSION.fullmatch(self.reference)
        return Decimal(match[1]) if match else None

    @property
    def details(self) -> str:
        parts = [self.reference]
        if self.version is not None:
            parts.append(f"version {show_version(self.version)}")
        if self.needs_reconsent:
            parts.append("subjects must consent again")
        return "; ".join(parts)

    @property
    def title(self) -> str:
        return f"{label_of(self.name, current_requirements().documents)} ({self.details})"


class IrbWithdrawal(Audited):
    """An IRB's withdrawal or suspension of its approval. It stops randomization until a newer approval."""

    has_frozen_columns = True

    site = models.ForeignKey(Site, models.PROTECT, related_name="+")
    learned_at = models.DateTimeField()
    # Free text, which can name a treatment if its author knows arms.
    reason = models.TextField()
    # The approval that had been recorded last. Only one that is recorded after it can be newer.
    last_approval = models.ForeignKey(Document, models.PROTECT, null=True, related_name="+")
    recorded_at = models.DateTimeField()
    recorded_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    # When it was undone, as entered in error.
    cancelled_at = models.DateTimeField(null=True)

    class Meta:
        verbose_name = "IRB withdrawal"

    @property
    def title(self) -> str:
        return "The IRB's withdrawal of its approval"


def show_version(version: Decimal) -> str:
    """Format a version as consent forms print it: 2.0 or 2.15, however many zeros were stored."""
    digits = f"{version.normalize():f}"
    return digits if "." in digits else f"{digits}.0"


FILINGS: dict[str, type[Delegation | Training | Document]] = {
    "delegation": Delegation,
    "training": Training,
    "document": Document,
}
