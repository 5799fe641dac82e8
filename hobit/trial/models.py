"""The tables of the trial, the versions of its study definition, its sites and its subjects."""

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
    """One version of `study.toml` that the trial has run under."""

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
        """Return the date at this site at the given instant."""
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
    # The number and time zone of the site that randomized the subject, once they have moved to another.
    moved_from_number = models.PositiveSmallIntegerField(null=True)
    moved_from_zone = models.CharField(max_length=64, default="")
    # An arm was drawn, but nobody is known to have seen it, so the site may have opened an envelope instead.
    is_arm_unseen = models.BooleanField(default=False)

    def __str__(self) -> str:
        return self.study_id

    @property
    def first_site_number(self) -> int:
        """The number of the site that screened and randomized the subject, even if they have moved since."""
        return self.moved_from_number or self.site.number

    @property
    def first_zone(self) -> ZoneInfo:
        """The time zone of the site that randomized the subject.

        Study days and hourly rows stay in this zone, so that a move shifts no visit window and no reading.
        """
        return ZoneInfo(self.moved_from_zone or self.site.time_zone)

    @property
    def day_zero(self) -> date | None:
        """The local date of enrollment, from which study days count. None if they are not enrolled."""
        if self.enrolled_at is None:
            return None
        return self.enrolled_at.astimezone(self.first_zone).date()
