"""Runs of the checks, protocol deviations, departures from the care guidelines, and monitoring visits."""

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


class Departure(Audited):
    """One subject's study day on which a goal of the care guidelines was missed, with its review.

    Roles that may not know the arm read these, so nothing here tells of an hour or of a gap in the readings.
    """

    has_frozen_columns = True

    # Random, as running numbers would tell which departures are one subject's.
    code = models.CharField(max_length=12, unique=True)
    subject = models.ForeignKey(Subject, models.PROTECT, related_name="departures")
    # The site that gave the care, even if the subject has moved since.
    site = models.ForeignKey(Site, models.PROTECT, related_name="+")
    goal = models.CharField(max_length=100)
    visit = models.CharField(max_length=100)
    began_on = models.DateField()
    # Empty if its form reveals the arm.
    reading = models.TextField()
    found_at = models.DateTimeField()

    # When a digest counted it.
    announced_at = models.DateTimeField(null=True)
    # Set for good once the data no longer shows it.
    withdrawn_at = models.DateTimeField(null=True)

    note = models.TextField(default="")
    reviewed_at = models.DateTimeField(null=True)
    reviewed_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")

    # Not stored: `departures_for` sets it for a reader who may see it.
    study_id: str

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["subject", "goal", "visit"],
                condition=Q(withdrawn_at=None),
                name="one_departure_a_day",
            ),
            models.CheckConstraint(
                condition=Q(note="", reviewed_at=None, reviewed_by=None)
                | (~Q(note="") & Q(reviewed_at__isnull=False, reviewed_by__isnull=False)),
                name="reviewed_has_who_when_and_note",
            ),
        ]

    def __str__(self) -> str:
        return self.code

    @property
    def awaits_review(self) -> bool:
        return self.withdrawn_at is None and self.reviewed_at is None

    @property
    def status(self) -> str:
        if self.withdrawn_at:
            return "Withdrawn"
        return "Reviewed" if self.reviewed_at else "Not reviewed"


class GuidelineDays(Audited):
    """The study days on which a subject had the data to judge each goal: the denominators of departures."""

    has_frozen_columns = True

    subject = models.OneToOneField(Subject, models.PROTECT, related_name="+")
    site = models.ForeignKey(Site, models.PROTECT, related_name="+")
    visits_by_goal = models.JSONField()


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
