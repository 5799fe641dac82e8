"""Data clarification requests (DCRs) and their messages."""

from django.db import models
from django.db.models import Q
from django.urls import reverse

from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.trial.models import Subject


class Dcr(Audited):
    """A data clarification request on a form, which need not be entered yet, or on a row or field of it."""

    class Status(models.TextChoices):
        PROPOSED = "proposed", "Proposed"
        OPEN = "open", "Open"
        ANSWERED = "answered", "Answered"
        REOPENED = "reopened", "Reopened"
        CLOSED = "closed", "Closed"
        CANCELLED = "cancelled", "Canceled"
        DISMISSED = "dismissed", "Dismissed"

    AWAITING_ANSWER = (Status.OPEN, Status.REOPENED)
    ISSUED = (*AWAITING_ANSWER, Status.ANSWERED)
    UNRESOLVED = (Status.PROPOSED, *ISSUED)

    has_frozen_columns = True

    # The code is random, because gaps in a running number would tell a blinded user of hidden DCRs.
    code = models.CharField(max_length=12, unique=True)
    # Sent with the request that raises the DCR, so that sending it twice raises only one.
    request_key = models.UUIDField(null=True, unique=True)
    subject = models.ForeignKey(Subject, models.PROTECT, related_name="dcrs")
    visit = models.CharField(max_length=100)
    form = models.CharField(max_length=100)
    instance = models.PositiveIntegerField()
    # The key of the cell or row in question. It is empty for the whole form.
    key = models.CharField(max_length=240)
    label = models.TextField()
    question = models.TextField()
    values_when_raised = models.JSONField()
    raised_at = models.DateTimeField()
    # A DCR is raised by a person or by a check. For a check, `evidence` is a hash of the values that failed.
    raised_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    check_name = models.CharField(max_length=100, default="")
    evidence = models.CharField(max_length=64, default="")

    status = models.CharField(max_length=10, choices=Status.choices)
    issued_at = models.DateTimeField(null=True)
    # When the status last changed, and whether the check closed the DCR because the data was corrected.
    moved_at = models.DateTimeField()
    closed_itself = models.BooleanField(default=False)

    class Meta:
        indexes = [models.Index(fields=["status", "moved_at"], name="dcr_queue")]
        constraints = [
            models.UniqueConstraint(
                fields=["subject", "visit", "form", "instance", "key", "check_name"],
                condition=Q(raised_by=None, status__in=["proposed", "open", "answered", "reopened"]),
                name="a_check_raises_one_dcr_at_a_time",
            ),
            models.CheckConstraint(
                condition=Q(raised_by__isnull=False, check_name="") | (Q(raised_by=None) & ~Q(check_name="")),
                name="dcr_is_raised_by_a_person_or_a_check",
            ),
        ]

    def __str__(self) -> str:
        return self.code

    @property
    def tone(self) -> str:
        """The CSS class of the status badge."""
        tones = {"proposed": "draft", "open": "warn", "reopened": "bad", "answered": "due", "closed": "good"}
        return tones.get(self.status, "off")

    @property
    def address(self) -> str:
        """The URL path of the DCR's page."""
        return reverse("dcr", args=[self.code])


class DcrMessage(Audited):
    """One message in a DCR's thread, with the status that it led to."""

    has_frozen_columns = True

    dcr = models.ForeignKey(Dcr, models.PROTECT, related_name="messages")
    subject = models.ForeignKey(Subject, models.PROTECT, related_name="+")
    status = models.CharField(max_length=10, choices=Dcr.Status.choices)
    text = models.TextField()
    at = models.DateTimeField()
    by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")

    class Meta:
        ordering = ["pk"]
