"""Runs of the checks, protocol deviations, and monitors' visits to sites."""

import hashlib
import json

from django.db import models
from django.db.models import Q

from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.trial.models import Site, Subject


class CheckRun(Audited):
    """One pass of the checks and the search for deviations over every subject."""

    has_frozen_columns = True

    # The night that called for it, or else the person who did.
    night = models.DateField(null=True, unique=True)
    requested_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    requested_at = models.DateTimeField()
    finished_at = models.DateTimeField(null=True)
    proposed = models.PositiveIntegerField(default=0)
    closed = models.PositiveIntegerField(default=0)
    # The study IDs of those whose data made a check raise an error.
    failed_subjects = models.JSONField(default=list)


class Deviation(Audited):
    """A protocol deviation, reported on a form or detected in the data, with its classification."""

    class Grade(models.TextChoices):
        MAJOR = "major", "Major"
        MINOR = "minor", "Minor"
        NONE = "none", "Not a deviation"

    has_frozen_columns = True

    # Random, as a running number would tell of the deviations that a reader may not see.
    code = models.CharField(max_length=12, unique=True)
    subject = models.ForeignKey(Subject, models.PROTECT, related_name="deviations")
    key = models.CharField(max_length=300)
    reveals_arm = models.BooleanField()
    is_reported = models.BooleanField()
    visit = models.CharField(max_length=100)
    form = models.CharField(max_length=100)
    instance = models.PositiveIntegerField(null=True)
    found_at = models.DateTimeField()

    kind = models.CharField(max_length=100)
    label = models.TextField()
    description = models.TextField()
    occurred_on = models.DateField()
    # Set while the data no longer shows it.
    withdrawn_at = models.DateTimeField(null=True)

    grade = models.CharField(max_length=5, choices=Grade.choices, default="")
    note = models.TextField(default="")
    classified_at = models.DateTimeField(null=True)
    classified_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["subject", "key"], name="deviation_is_found_once"),
            models.CheckConstraint(
                condition=Q(grade="", classified_at=None, classified_by=None)
                | (~Q(grade="") & Q(classified_at__isnull=False, classified_by__isnull=False)),
                name="classified_has_who_and_when",
            ),
        ]

    def __str__(self) -> str:
        return self.code

    @property
    def fingerprint(self) -> str:
        """A hash of what its page shows, so that nobody classifies what they have not seen."""
        shown = self.label, self.description, self.occurred_on.isoformat(), str(self.grade), self.note
        return hashlib.sha256(json.dumps(shown).encode()).hexdigest()


class SiteVisit(Audited):
    """A monitor's visit to a site."""

    class Kind(models.TextChoices):
        FIRST = "first", "After the first subject"
        ROUTINE = "routine", "Routine"
        CLOSE_OUT = "close_out", "Close-out"

    has_frozen_columns = True

    site = models.ForeignKey(Site, models.PROTECT, related_name="monitoring_visits")
    kind = models.CharField(max_length=10, choices=Kind.choices)
    visited_on = models.DateField()
    notes = models.TextField()
    logged_at = models.DateTimeField()
    logged_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    removed_at = models.DateTimeField(null=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["site", "visited_on"], condition=Q(removed_at=None), name="one_visit_a_day_to_a_site"
            )
        ]
