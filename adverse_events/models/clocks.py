"""The table of safety deadlines."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from django.db import models
from django.db.models import Q

from adverse_events.definition import current_safety
from adverse_events.models.cases import Case, Notice, Prompt
from hobit import clock
from hobit.audit.models import Audited
from hobit.trial.models import Site, Subject


class Clock(Audited):
    """A deadline on a case, a prompt, a notice or a reportable matter, from its start until it is met."""

    class Kind(models.TextChoices):
        REPORT = "report", "Site's report"
        COMPLETION = "completion", "Site's complete report"
        CAUSALITY = "causality", "Investigator's signature of causality"
        REVIEW = "review", "Medical review"
        ANSWER = "answer", "Site's answer"
        RULING = "ruling", "Safety monitor's adjudication"
        DECISION = "decision", "Committee's decision"
        ACTION = "action", "Carrying out the decision"
        AMENDMENT = "amendment", "Protocol amendment"
        NOTICE = "notice", "Notices to the sites"
        RECEIPT = "receipt", "Site's submission to its IRB"
        FOLLOW_UP = "follow_up", "Site's follow-up"
        FILING = "filing", "Sponsor's report"
        FURTHER = "further", "Sponsor's follow-up report"
        ASSESSMENT = "assessment", "Medical monitor's assessment"
        REQUIRED = "required", "Required report"

    has_frozen_columns = True

    kind = models.CharField(max_length=16, choices=Kind.choices)
    subject = models.ForeignKey(Subject, models.PROTECT, null=True, related_name="+")
    # The site that owes it, unless that is whichever site has the subject.
    site = models.ForeignKey(Site, models.PROTECT, null=True, related_name="+")
    # One of these four is set.
    case = models.ForeignKey(Case, models.PROTECT, null=True, related_name="clocks")
    prompt = models.ForeignKey(Prompt, models.PROTECT, null=True, related_name="clocks")
    notice = models.ForeignKey(Notice, models.PROTECT, null=True, related_name="clocks")
    matter = models.ForeignKey("Matter", models.PROTECT, null=True, related_name="clocks")
    started_at = models.DateTimeField()
    due_at = models.DateTimeField()
    stopped_at = models.DateTimeField(null=True)
    # Stopped because nothing was owed after all.
    is_void = models.BooleanField(default=False)
    # Stopped without being met, because it was owed no longer. It runs on if it is owed again.
    is_dropped = models.BooleanField(default=False)
    reminded_at = models.DateTimeField(null=True)
    # When the latest overdue notice went out.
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
    def is_owed(self) -> bool:
        """Whether it is running or was met, and has not been called off."""
        return not self.is_void and not self.is_dropped

    @property
    def owing_site(self) -> Site | None:
        """The site that must meet the deadline, or None if it is for a central role."""
        if self.kind in SUBJECTS_SITE_KINDS and self.subject:
            return self.subject.site
        return self.site

    @property
    def zone(self) -> ZoneInfo:
        """The time zone in which to show the deadline."""
        site = self.owing_site
        # For a central role it is the sponsor's. The site's would tell a blinded reader where the subject is.
        return site.zone if site else current_safety().clocks.sponsor_zone

    @property
    def late_by(self) -> timedelta | None:
        """How far past its deadline the clock stopped or is now, or None if it is not late."""
        overrun = (self.stopped_at or clock.now()) - self.due_at
        if self.is_void or overrun <= timedelta(0):
            return None
        return overrun

    @property
    def remind_at(self) -> datetime:
        """When the reminder is due, which is with a third of the time left."""
        return self.due_at - (self.due_at - self.started_at) / 3

    @property
    def seconds_left(self) -> int:
        return int((self.due_at - clock.now()).total_seconds())

    @property
    def tone(self) -> str:
        """The CSS class of the countdown's badge."""
        if self.late_by:
            return "bad"
        if clock.now() >= self.remind_at:
            return "warn"
        return "due"


# These are owed by the site that has the subject now.
SUBJECTS_SITE_KINDS = (
    Clock.Kind.REPORT,
    Clock.Kind.COMPLETION,
    Clock.Kind.CAUSALITY,
    Clock.Kind.ANSWER,
    Clock.Kind.FOLLOW_UP,
)
