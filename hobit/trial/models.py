from datetime import date, datetime
from zoneinfo import ZoneInfo

from django.db import models
from django.db.models import Q
from django.db.models.functions import Coalesce

from hobit.audit.models import Audited

# `Subject.first_site_number`, for queries.
FIRST_SITE_NUMBER = Coalesce("moved_from_number", "site__number")


class Trial(Audited):
    """The one trial of this installation."""

    has_frozen_columns = True

    is_synthetic = models.BooleanField()
    created_at = models.DateTimeField()

    class Meta:
        constraints = [models.CheckConstraint(condition=Q(id=1), name="there_is_one_trial")]


class StudyVersion(Audited):
    """Each `study.toml` that the trial has run under."""

    has_frozen_columns = True

    content = models.JSONField()
    installed_at = models.DateTimeField()


class Site(Audited):
    number = models.PositiveSmallIntegerField(unique=True)
    name = models.CharField(max_length=150)
    country = models.CharField(max_length=2)
    time_zone = models.CharField(max_length=64)

    class Meta:
        ordering = ["number"]

    def __str__(self) -> str:
        return self.name

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.time_zone)

    def date_of(self, instant: datetime) -> date:
        return instant.astimezone(self.zone).date()


class Subject(Audited):
    """Anyone screened. A patient becomes a subject of the trial at `enrolled_at`."""

    has_frozen_columns = True

    study_id = models.CharField(max_length=16, unique=True)
    site = models.ForeignKey(Site, models.PROTECT, related_name="subjects")
    # Made when the screening page opens, so that sending the page twice adds one patient.
    request_key = models.UUIDField(unique=True)
    screened_at = models.DateTimeField()
    enrolled_at = models.DateTimeField(null=True)
    # Of the site that randomized the subject, once they have moved to another.
    moved_from_number = models.PositiveSmallIntegerField(null=True)
    moved_from_zone = models.CharField(max_length=64, default="")
    # An arm was drawn, but nobody is known to have seen it, so the site may have opened an envelope instead.
    is_arm_unseen = models.BooleanField(default=False)

    def __str__(self) -> str:
        return self.study_id

    @property
    def first_site_number(self) -> int:
        """Of the site that screened and randomized them."""
        return self.moved_from_number or self.site.number

    @property
    def first_zone(self) -> ZoneInfo:
        """Study days and hourly rows stay on this clock, so that a move shifts no window and no reading."""
        return ZoneInfo(self.moved_from_zone or self.site.time_zone)

    @property
    def day_zero(self) -> date | None:
        return self.enrolled_at and self.enrolled_at.astimezone(self.first_zone).date()
