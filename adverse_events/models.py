from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from django.db import models
from django.db.models import Q
from django.urls import reverse

from adverse_events.definition import current_safety
from adverse_events.facts import Ruling
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.models import Record
from hobit import clock
from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.trial.models import Site, Subject


class Stage(models.TextChoices):
    DRAFT = "draft", "Not yet submitted"
    CODING = "coding", "To be coded"
    CODED = "coded", "Coded, not serious"
    MEDICAL_REVIEW = "medical_review", "Medical review"
    QUERIED = "queried", "Query to the site"
    SAFETY_REVIEW = "safety_review", "Safety review"
    ARBITRATION = "arbitration", "Arbitration"
    EXECUTIVE = "executive", "Executive committee"
    NOTICE = "notice", "Notices to send"
    IRB = "irb", "IRB receipts awaited"
    FOLLOW_UP = "follow_up", "Outcome awaited"
    CLOSED = "closed", "Closed"
    WITHDRAWN = "withdrawn", "Withdrawn"


class Filing(models.TextChoices):
    """The expedited report, which does not wait for the rest of the chain."""

    NOT_NEEDED = "not_needed", "No expedited report"
    EXPOSURE = "exposure", "Exposure to be confirmed"
    NOT_EXPOSED = "not_exposed", "Not exposed: no report"
    TO_FILE = "to_file", "Report to be filed"
    FILED = "filed", "Report filed"


class Case(Audited):
    """The review of one adverse event. The event itself is an ordinary record."""

    has_frozen_columns = True

    # Random, so that it says nothing of the subject, the site or the number of events.
    code = models.CharField(max_length=12, unique=True)
    subject = models.ForeignKey(Subject, models.PROTECT, related_name="cases")
    record = models.OneToOneField(Record, models.PROTECT, related_name="case")

    stage = models.CharField(max_length=16, choices=Stage.choices, default=Stage.DRAFT)
    filing = models.CharField(max_length=16, choices=Filing.choices, default=Filing.NOT_NEEDED)
    moved_at = models.DateTimeField()
    # A page carries this, so that a step is taken only on the case as it was seen.
    token = models.UUIDField()
    # The record as the chain last took note of it.
    revision = models.PositiveIntegerField(default=0)
    watched = models.JSONField(default=dict)
    # When the sponsor first had it as serious, and when it last had news that reopened review.
    first_notice_at = models.DateTimeField(null=True)
    follow_up_at = models.DateTimeField(null=True)
    # When a report that was submitted as not serious was changed to serious.
    became_serious_at = models.DateTimeField(null=True)

    coding = models.JSONField(default=dict)
    briefing = models.JSONField(default=dict)
    reviewer = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    first_reviewer = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    # The one that stands: a first ruling that goes to arbitration is only a step.
    latest_ruling = models.JSONField(default=dict)
    # Once a safety monitor has called it related, the sponsor's side sees the blinded case.
    is_shared = models.BooleanField(default=False)
    # What the executive committee last decided on.
    decided_on = models.JSONField(default=dict)
    owes_notices = models.BooleanField(default=False)
    is_unblinded = models.BooleanField(default=False)

    class Meta:
        verbose_name = "safety case"
        constraints = [
            models.CheckConstraint(
                condition=~Q(stage="arbitration", reviewer=models.F("first_reviewer")) | Q(reviewer=None),
                name="the_arbiter_is_not_the_first_reviewer",
            )
        ]

    def __str__(self) -> str:
        return self.code

    @property
    def address(self) -> str:
        return reverse("case", args=[self.code])

    def sheet(self) -> Sheet:
        return Casebook(self.subject).sheet_of(self.record)

    @property
    def ruling(self) -> Ruling | None:
        return Ruling(**self.latest_ruling) if self.latest_ruling else None


class CaseStep(Audited):
    has_frozen_columns = True

    case = models.ForeignKey(Case, models.PROTECT, related_name="steps")
    subject = models.ForeignKey(Subject, models.PROTECT, related_name="+")
    name = models.CharField(max_length=20)
    led_to = models.CharField(max_length=16)
    summary = models.TextField()
    text = models.TextField()
    token = models.UUIDField()
    at = models.DateTimeField()
    by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")

    class Meta:
        verbose_name = "safety step"
        ordering = ["pk"]


class Notice(Audited):
    """To one site, which records its submission to its review board."""

    has_frozen_columns = True

    code = models.CharField(max_length=12, unique=True)
    case = models.ForeignKey(Case, models.PROTECT, related_name="notices")
    site = models.ForeignKey(Site, models.PROTECT, related_name="+")
    text = models.TextField()
    sent_at = models.DateTimeField()
    submitted_on = models.DateField(null=True)
    reference = models.TextField(default="")
    recorded_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")

    class Meta:
        verbose_name = "safety notice"
        ordering = ["pk"]

    def __str__(self) -> str:
        return self.code

    @property
    def address(self) -> str:
        return reverse("notice", args=[self.code])


class Prompt(Audited):
    """Data that suggests an event which the site has not reported."""

    has_frozen_columns = True

    code = models.CharField(max_length=12, unique=True)
    subject = models.ForeignKey(Subject, models.PROTECT, related_name="prompts")
    key = models.CharField(max_length=150)
    message = models.TextField()
    found_at = models.DateTimeField()
    # Set while an event matches it, or the data no longer shows it.
    cleared_at = models.DateTimeField(null=True)
    explanation = models.TextField(default="")

    class Meta:
        verbose_name = "prompt for an event"
        constraints = [models.UniqueConstraint(fields=["subject", "key"], name="prompt_is_made_once")]

    @property
    def address(self) -> str:
        return reverse("prompt", args=[self.code])


class Clock(Audited):
    class Kind(models.TextChoices):
        REPORT = "report", "Site's report"
        RULING = "ruling", "Safety monitor's ruling"
        FILING = "filing", "Sponsor's report"

    has_frozen_columns = True

    kind = models.CharField(max_length=6, choices=Kind.choices)
    subject = models.ForeignKey(Subject, models.PROTECT, related_name="+")
    case = models.ForeignKey(Case, models.PROTECT, null=True, related_name="clocks")
    prompt = models.ForeignKey(Prompt, models.PROTECT, null=True, related_name="clocks")
    started_at = models.DateTimeField()
    due_at = models.DateTimeField()
    stopped_at = models.DateTimeField(null=True)
    # Stopped because nothing was owed after all.
    is_void = models.BooleanField(default=False)
    reminded_at = models.DateTimeField(null=True)
    escalated_at = models.DateTimeField(null=True)

    class Meta:
        verbose_name = "safety clock"
        ordering = ["pk"]
        constraints = [
            models.UniqueConstraint(
                fields=["case", "kind"], condition=Q(stopped_at=None), name="one_clock_of_a_kind_runs"
            )
        ]

    @property
    def zone(self) -> ZoneInfo:
        """A site's zone would tell a blinded reader where the subject is."""
        return (
            self.subject.site.zone if self.kind == self.Kind.REPORT else current_safety().clocks.sponsor_zone
        )

    @property
    def late_by(self) -> timedelta | None:
        late = (self.stopped_at or clock.now()) - self.due_at
        return late if late > timedelta(0) and not self.is_void else None

    @property
    def remind_at(self) -> datetime:
        """With a third of the time left."""
        return self.due_at - (self.due_at - self.started_at) / 3

    @property
    def seconds_left(self) -> int:
        return int((self.due_at - clock.now()).total_seconds())

    @property
    def tone(self) -> str:
        return "bad" if self.late_by else "warn" if clock.now() >= self.remind_at else "due"
