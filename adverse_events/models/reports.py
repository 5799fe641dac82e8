"""The tables of required reports: what called for them, and who was told when."""

from django.db import models
from django.urls import reverse

from adverse_events.models.cases import Case
from adverse_events.models.clocks import Clock
from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.trial.models import Site, Subject
from regulatory.details.models import Device


class Trigger(models.TextChoices):
    """What can call for a report. All but the evaluation are values of `trigger` in `safety.toml`."""

    ADVERSE_EFFECT = "adverse_effect", "Serious, unexpected and related event"
    EVALUATION = "evaluation", "Expedited report of an event"
    DEVICE_PROBLEM = "device_problem", "Device problem"
    UNREASONABLE_RISK = "unreasonable_risk", "Unreasonable risk"
    EMERGENCY_DEVIATION = "emergency_deviation", "Deviation made in an emergency"
    NO_CONSENT = "no_consent", "Use without consent"
    IRB_WITHDRAWAL = "irb_withdrawal", "IRB approval withdrawn"
    CALENDAR = "calendar", "Periodic report"
    TRIAL_END = "trial_end", "End of the trial"


# A site reports these to the medical monitor, who assesses each.
REPORTED_BY_SITES = (Trigger.DEVICE_PROBLEM, Trigger.EMERGENCY_DEVIATION, Trigger.NO_CONSENT)
# Their site, dates and description can show that a subject had the study treatment.
REVEALING = (*REPORTED_BY_SITES, Trigger.ADVERSE_EFFECT, Trigger.EVALUATION)


class Matter(Audited):
    """Something that happened, or a date that came round, for which reports can be owed."""

    has_frozen_columns = True

    code = models.CharField(max_length=12, unique=True)
    trigger = models.CharField(max_length=20, choices=Trigger.choices)
    # Names its source, such as a case or a request, so that it is opened only once.
    key = models.CharField(max_length=150, unique=True)
    site = models.ForeignKey(Site, models.PROTECT, null=True, related_name="+")
    subject = models.ForeignKey(Subject, models.PROTECT, null=True, related_name="+")
    case = models.ForeignKey(Case, models.PROTECT, null=True, related_name="matters")
    # For an unreasonable risk, the event's evaluation or the device problem that showed it.
    origin = models.ForeignKey("self", models.PROTECT, null=True, related_name="risks")
    description = models.TextField()
    device = models.ForeignKey(Device, models.PROTECT, null=True, related_name="+")
    # For a device problem, its `operator` and `is_available`. For a periodic report, the name of its `rule`.
    details = models.JSONField(default=dict)

    # What is known only to the day is stored as the start of that day.
    occurred_at = models.DateTimeField()
    learned_at = models.DateTimeField()
    # When the sponsor first had notice.
    notice_at = models.DateTimeField()
    reported_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")

    # False only for a device problem that could cause no death or serious injury. It needs no report.
    is_serious = models.BooleanField(default=True)
    assessment = models.TextField(default="")
    assessed_at = models.DateTimeField(null=True)
    assessed_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    # Set when the medical monitor opens its details to the sponsor.
    is_unblinded = models.BooleanField(default=False)

    # Sites are warned of an unreasonable risk until the sponsor lifts the warning.
    lifted_at = models.DateTimeField(null=True)
    lift_reason = models.TextField(default="")

    cancelled_at = models.DateTimeField(null=True)
    # None if the data that raised it was corrected.
    cancelled_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    cancel_reason = models.TextField(default="")

    class Meta:
        verbose_name = "reportable matter"

    def __str__(self) -> str:
        return self.code

    @property
    def address(self) -> str:
        return reverse("matter", args=[self.code])

    @property
    def reveals_arm(self) -> bool:
        return self.trigger in REVEALING

    @property
    def calls_for_reports(self) -> bool:
        return self.is_serious and self.cancelled_at is None


class RequiredReport(Audited):
    """One report that is owed for a matter. Its clock stops when the last of its recipients is told."""

    class Owner(models.TextChoices):
        INVESTIGATOR = "investigator", "Site investigator"
        SPONSOR = "sponsor", "Sponsor"

    has_frozen_columns = True

    matter = models.ForeignKey(Matter, models.PROTECT, related_name="reports")
    # These four are copied from the study's rule, which an amendment can change.
    name = models.CharField(max_length=100)
    label = models.TextField()
    owner = models.CharField(max_length=12, choices=Owner.choices)
    source = models.TextField()
    clock = models.OneToOneField(Clock, models.PROTECT, related_name="report")

    class Meta:
        ordering = ["pk"]
        constraints = [models.UniqueConstraint(fields=["matter", "name"], name="report_is_owed_once")]


class Party(models.TextChoices):
    SPONSOR = "sponsor", "The sponsor"
    FDA = "fda", "FDA"
    IRB = "irb", "IRB"
    INVESTIGATOR = "investigator", "Investigator"
    TERMINATION = "termination", "The part that carries the risk is ended"


class Notification(Audited):
    """One recipient of a required report, and when they were told."""

    has_frozen_columns = True

    report = models.ForeignKey(RequiredReport, models.PROTECT, related_name="notifications")
    party = models.CharField(max_length=12, choices=Party.choices)
    site = models.ForeignKey(Site, models.PROTECT, null=True, related_name="+")
    told_on = models.DateField(null=True)
    # The latest instant at which it can have been, for the clock.
    told_at = models.DateTimeField(null=True)
    reference = models.TextField(default="")
    # None if the system saw it happen, as when it sent the email.
    recorded_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")

    class Meta:
        ordering = ["pk"]
        constraints = [
            models.UniqueConstraint(
                fields=["report", "party", "site"], nulls_distinct=False, name="recipient_is_listed_once"
            )
        ]

    def __str__(self) -> str:
        party = self.get_party_display()
        return f"{party} of {self.site}" if self.site else party
