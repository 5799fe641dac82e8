"""The tables of screening failures, enrollment changes, envelopes, assignments and orders about arms."""

from datetime import datetime, timedelta

from django.db import models
from django.db.models import Q

from hobit import clock
from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.trial.models import Site, Subject

TIME_TO_COUNTERSIGN = timedelta(hours=24)


class EnrollmentState(models.TextChoices):
    """Whether patients can be randomized. The members go from the least strict to the strictest."""

    OPEN = "open", "Open"
    PAUSED = "paused", "Paused"
    CLOSED = "closed", "Closed"


class EnrolmentChange(Audited):
    """One opening, pause or closure of enrollment, at a site or, with no site, in the whole trial.

    The latest change gives the current state. With no change, enrollment is open.
    """

    has_frozen_columns = True

    site = models.ForeignKey(Site, models.PROTECT, null=True, related_name="+")
    state = models.CharField(max_length=8, choices=EnrollmentState.choices)
    reason = models.TextField()
    changed_at = models.DateTimeField()
    changed_by = models.ForeignKey(User, models.PROTECT, related_name="+")


class ScreenFailure(Audited):
    """An entry on the screen failure log. To correct one, it is withdrawn and another is added."""

    has_frozen_columns = True

    subject = models.ForeignKey(Subject, models.PROTECT, related_name="failures")
    unmet_criteria = models.JSONField(default=list)
    other_reason = models.TextField(default="")
    logged_at = models.DateTimeField()
    withdrawn_at = models.DateTimeField(null=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["subject"], condition=Q(withdrawn_at=None), name="failure_is_logged_once"
            )
        ]

    @property
    def reasons(self) -> list[str]:
        reasons = list(self.unmet_criteria)
        if self.other_reason:
            reasons.append(self.other_reason)
        return reasons


class AllocationVector(Audited):
    """The target share of each arm after burn-in. The latest vector is the one in force."""

    has_frozen_columns = True

    source = models.CharField(max_length=100, unique=True)
    shares = models.JSONField()
    published_at = models.DateTimeField()
    # The arms whose share is 0 only because they were closed. Once resumed, they get a share all the same.
    left_out = models.JSONField(default=list)


class ArmCode(Audited):
    """The letter that stands for an arm in what the safety board sees."""

    has_frozen_columns = True

    arm = models.PositiveSmallIntegerField(unique=True)
    letter = models.CharField(max_length=1, unique=True)


class Envelope(Audited):
    """A sealed assignment, drawn in advance, that a site opens when the system cannot be reached."""

    has_frozen_columns = True

    site = models.ForeignKey(Site, models.PROTECT, related_name="envelopes")
    number = models.PositiveIntegerField()
    # Made when the issuing page opens, so that sending it twice issues one batch.
    batch = models.UUIDField()
    # Printed inside. Asking for it stops a mistyped number from recording another envelope's arm.
    code = models.CharField(max_length=8)
    # Each arm's share when the envelope was issued, and the random number that chose among them.
    target = models.JSONField()
    draw = models.FloatField()
    arm = models.PositiveSmallIntegerField()
    issued_at = models.DateTimeField()
    issued_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    voided_at = models.DateTimeField(null=True)
    void_reason = models.TextField(default="")

    class Meta:
        ordering = ["site__number", "number"]
        constraints = [models.UniqueConstraint(fields=["site", "number"], name="envelope_number_is_unique")]


class StandingAssignments(models.Manager["Assignment"]):
    """Leaves out superseded assignments, so that an ordinary query never counts them."""

    def get_queryset(self) -> models.QuerySet["Assignment"]:
        return super().get_queryset().filter(superseded_for=None)


class Assignment(Audited):
    """A subject's arm, with all that is needed to work it out again."""

    has_frozen_columns = True

    # A superseded one names its patient in `superseded_for` instead, and only `with_superseded` has it.
    subject: "models.OneToOneField[Subject, Subject]" = models.OneToOneField(  # type: ignore[assignment]
        Subject, models.PROTECT, null=True, related_name="assignment"
    )
    superseded_for = models.ForeignKey(Subject, models.PROTECT, null=True, related_name="+")
    # In the order of recording, from 1. An envelope can be dated before the one ahead of it.
    sequence = models.PositiveIntegerField(unique=True)
    arm = models.PositiveSmallIntegerField()
    randomized_at = models.DateTimeField()
    recorded_at = models.DateTimeField()
    recorded_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    treatment_deadline = models.DateTimeField(null=True)

    # The inputs of the draw, frozen so that it can be replayed. `facts` holds the screening data.
    facts = models.JSONField()
    site_number = models.PositiveSmallIntegerField()
    covariates = models.JSONField()
    rule = models.JSONField()
    vector = models.ForeignKey(AllocationVector, models.PROTECT, null=True, related_name="assignments")
    target = models.JSONField()
    # Each arm's probability before balancing, the balancing votes, and its probability after them.
    base = models.JSONField()
    votes = models.JSONField()
    probabilities = models.JSONField()
    draw = models.FloatField()
    software_version = models.CharField(max_length=32)

    envelope = models.OneToOneField(Envelope, models.PROTECT, null=True, related_name="assignment")
    # The rules that opening the envelope broke, as a message for each kind of deviation.
    deviations = models.JSONField(default=dict)
    # When the site first saw an online draw. Release 0.1.0 did not record it.
    shown_at = models.DateTimeField(null=True)
    # Entered on evidence after a restore had lost it. Its draw and probabilities are not known.
    was_lost = models.BooleanField(default=False)

    objects = StandingAssignments()
    with_superseded = models.Manager["Assignment"]()

    class Meta:
        constraints = [
            models.CheckConstraint(
                condition=Q(subject__isnull=True) ^ Q(superseded_for__isnull=True),
                name="assignment_stands_or_is_superseded",
            ),
            models.CheckConstraint(condition=Q(draw__gte=0, draw__lt=1), name="draw_is_a_fraction"),
            models.CheckConstraint(
                condition=Q(arm__gte=1, sequence__gte=1), name="arm_and_sequence_start_at_1"
            ),
        ]

    @property
    def patient(self) -> Subject:
        """The patient that this assignment was made for, even if it has been superseded."""
        return self.superseded_for or self.subject


class Reconciliation(Audited):
    """Says which of two assignments stands, or on what evidence a lost one was entered."""

    has_frozen_columns = True

    standing = models.ForeignKey(Assignment, models.PROTECT, related_name="upheld_by")
    superseded = models.ForeignKey(Assignment, models.PROTECT, null=True, related_name="superseded_by")
    evidence = models.TextField()
    # Made by the protocol's rule as an envelope was recorded. The statistician has yet to confirm it.
    is_provisional = models.BooleanField()
    # The latest assignment's `sequence` at the time. The replay applies this change only to later draws.
    last_sequence = models.PositiveIntegerField()
    made_at = models.DateTimeField()
    made_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    # The triggers let an assignment or a time of enrollment change only in this transaction.
    transaction_id = models.BigIntegerField(db_default=models.Func(function="txid_current"))


class RestoreHold(Audited):
    """Closes online randomization after a restore, until the unblinded statistician has reconciled it."""

    has_frozen_columns = True

    restored_at = models.DateTimeField()
    # Whatever happened after this instant is not in the restored data.
    data_until = models.DateTimeField()
    lifted_at = models.DateTimeField(null=True)
    lifted_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    findings = models.TextField(default="")


class ArmState(models.TextChoices):
    OPEN = "open", "Open"
    SUSPENDED = "suspended", "Suspended"
    DROPPED = "dropped", "Dropped"


class Side(models.TextChoices):
    """How a signer knows the arms. What one side types is kept from the other, as it could name an arm."""

    BOARD = "board", "the safety board"
    SPONSOR = "sponsor", "the sponsor"
    STATISTICIAN = "statistician", "the unblinded statistician"


class ArmOrder(Audited):
    """An order to suspend, resume or drop an active arm. It takes effect when a second person signs it."""

    has_frozen_columns = True

    class Outcome(models.TextChoices):
        PENDING = "pending", "Awaits a second signature"
        SIGNED = "signed", "Took effect"
        DECLINED = "declined", "Declined"
        WITHDRAWN = "withdrawn", "Withdrawn"

    # Made when the proposing page opens, so that sending it twice makes one order.
    request_key = models.UUIDField(unique=True)
    arm = models.PositiveSmallIntegerField()
    # The state that the order puts the arm in.
    state = models.CharField(max_length=9, choices=ArmState.choices)
    # Whether subjects who have begun the treatment may finish their course. Otherwise they stop at once.
    lets_finish = models.BooleanField()
    grounds = models.TextField()
    proposed_at = models.DateTimeField()
    proposed_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    proposer_side = models.CharField(max_length=12, choices=Side.choices)

    outcome = models.CharField(max_length=9, choices=Outcome.choices, default=Outcome.PENDING)
    decided_at = models.DateTimeField(null=True)
    decided_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    decider_side = models.CharField(max_length=12, choices=Side.choices, default="")
    # Why it was declined or withdrawn.
    decision_grounds = models.TextField(default="")
    # The latest assignment's `sequence` when it took effect. The replay applies it only to later draws.
    last_sequence = models.PositiveIntegerField(null=True)

    class Meta:
        constraints = [
            models.CheckConstraint(condition=Q(arm__gte=2), name="control_is_never_closed"),
            models.CheckConstraint(
                condition=~Q(outcome="signed")
                | (Q(decided_by__isnull=False) & ~Q(decided_by=models.F("proposed_by"))),
                name="order_is_signed_by_two",
            ),
            models.UniqueConstraint(
                fields=["arm"], condition=Q(outcome="pending"), name="one_pending_order_for_an_arm"
            ),
        ]

    def __str__(self) -> str:
        return f"Order {self.pk}"

    @property
    def due_at(self) -> datetime:
        return self.proposed_at + TIME_TO_COUNTERSIGN

    @property
    def is_overdue(self) -> bool:
        return self.outcome == self.Outcome.PENDING and self.due_at <= clock.now()

    @property
    def effective_at(self) -> datetime:
        """When the order took effect. Only a signed order has such a time."""
        if self.outcome != self.Outcome.SIGNED or self.decided_at is None:
            raise ValueError(f"{self} has not taken effect.")
        return self.decided_at


class EnvelopeReplacement(Audited):
    """A batch of envelopes that an order issued, which the statistician must print and send to its site."""

    has_frozen_columns = True

    order = models.ForeignKey(ArmOrder, models.PROTECT, related_name="replacements")
    site = models.ForeignKey(Site, models.PROTECT, related_name="+")
    batch = models.UUIDField(unique=True)
    due_at = models.DateTimeField()
    sent_at = models.DateTimeField(null=True)
    sent_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
