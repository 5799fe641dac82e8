"""The tables of the safety review: cases, their steps, notices to sites and prompts."""

from django.db import models
from django.db.models import Q
from django.urls import reverse

from adverse_events.event_form import Ruling
from crfs.casebooks.casebook import Casebook, Sheet
from crfs.models import Record
from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.trial.models import Site, Subject


class Stage(models.TextChoices):
    """Where a case is in its review. `chain.STEPS` says how it moves from one stage to another."""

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
    """The state of a case's expedited report, which does not wait for the rest of the review."""

    NOT_NEEDED = "not_needed", "No expedited report"
    EXPOSURE = "exposure", "Exposure to be confirmed"
    NOT_EXPOSED = "not_exposed", "Not exposed: no report"
    TO_FILE = "to_file", "Report to be filed"
    FILED = "filed", "Report filed"


# What the executive committee can decide. The labels are stored, as the summaries of steps.
DECISIONS = {
    "continue": "Continue without change",
    "consent": "Change the consent form",
    "protocol": "Change the protocol",
    "pause": "Pause enrollment",
    "stop": "Stop the trial",
}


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
    # The record's revision and main answers when the case was last updated, to tell what has changed.
    revision = models.PositiveIntegerField(default=0)
    watched = models.JSONField(default=dict)
    # When the sponsor first had it as serious, and when it last had news that reopened review.
    first_notice_at = models.DateTimeField(null=True)
    follow_up_at = models.DateTimeField(null=True)
    # When a report that was submitted as not serious was changed to serious.
    became_serious_at = models.DateTimeField(null=True)

    # The chosen dictionary term, as the fields of a `Coding`.
    coding = models.JSONField(default=dict)
    # All that blinded reviewers are shown. It is empty until the case is first sent for adjudication.
    briefing = models.JSONField(default=dict)
    # The safety monitor who holds the case, and the one who adjudicated it first.
    reviewer = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    first_reviewer = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    # The adjudication in force. A first one that goes to arbitration is kept only as a step.
    latest_ruling = models.JSONField(default=dict)
    # Once a safety monitor has called it related, the sponsor's side sees the blinded case.
    is_shared = models.BooleanField(default=False)
    # What the executive committee last decided on.
    decided_on = models.JSONField(default=dict)
    owes_notices = models.BooleanField(default=False)
    # Set when exposure is confirmed, which opens the safety report to the sponsor.
    is_unblinded = models.BooleanField(default=False)

    # The labels of the answers that the report still lacks. None until they have been looked for.
    missing_answers = models.JSONField(null=True)
    # The answers over which the investigator last signed the event's causality.
    signed_causality = models.JSONField(default=dict)
    # The committee's decision, as a key of DECISIONS, until somebody has carried it out.
    pending_decision = models.CharField(max_length=16, default="")
    # The IDs of the safety monitors who were sent a narrative that may have revealed the arm.
    unblinded_reviewers = models.JSONField(default=list)
    # The medical monitor closed it because nothing more will come, so nothing more is asked of the site.
    is_closed_by_hand = models.BooleanField(default=False)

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
        """Return the site's adverse event form."""
        return Casebook(self.subject).sheet_of(self.record)

    @property
    def ruling(self) -> Ruling | None:
        return Ruling(**self.latest_ruling) if self.latest_ruling else None


class CaseStep(Audited):
    """One step in a case's history. `name` is a key of `chain.STEPS` or of `chain.NOTES`."""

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
    """A notice to one site about a case or a reportable matter, with the day on which its IRB was sent it."""

    has_frozen_columns = True

    code = models.CharField(max_length=12, unique=True)
    case = models.ForeignKey(Case, models.PROTECT, null=True, related_name="notices")
    matter = models.ForeignKey("Matter", models.PROTECT, null=True, related_name="notices")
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

    @property
    def occasion(self) -> str:
        """Names the email that carries the notice."""
        return f"notice {self.code}"


class Prompt(Audited):
    """A possible unreported event: data that suggests an event which the site has not reported."""

    has_frozen_columns = True

    code = models.CharField(max_length=12, unique=True)
    subject = models.ForeignKey(Subject, models.PROTECT, related_name="prompts")
    # What raised it: a death, a flag on one record, or a kind of reading on one day.
    key = models.CharField(max_length=150)
    message = models.TextField()
    found_at = models.DateTimeField()
    # Set while an event matches it, or the data no longer shows it.
    cleared_at = models.DateTimeField(null=True)
    explanation = models.TextField(default="")

    class Meta:
        verbose_name = "possible unreported event"
        constraints = [models.UniqueConstraint(fields=["subject", "key"], name="prompt_is_made_once")]

    @property
    def address(self) -> str:
        return reverse("prompt", args=[self.code])
