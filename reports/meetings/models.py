"""The tables of the board's meetings, their letters and requests, and the answers to those."""

from django.db import models
from django.db.models import Q
from django.urls import reverse

from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.trial.times import show_date
from reports.models import DataCut

MAX_MINUTES_LENGTH = 50_000
# A report prints a request and its answer in one row of a table, which must fit on a page.
MAX_REQUEST_LENGTH = 2000
MAX_ANSWER_LENGTH = 2000


class Recommendation(models.TextChoices):
    CONTINUE = "continue", "Continue the trial"
    CHANGE = "change", "Continue with changes"
    PAUSE = "pause", "Pause enrollment"
    SUSPEND_ARM = "suspend_arm", "Suspend an arm"
    DROP_ARM = "drop_arm", "Drop an arm"
    STOP = "stop", "Stop the trial"


ABOUT_ARMS = (Recommendation.SUSPEND_ARM, Recommendation.DROP_ARM)
# These need more than an answer: somebody must change what the system does.
URGENT = (Recommendation.PAUSE, Recommendation.STOP, *ABOUT_ARMS)


class Meeting(Audited):
    """One meeting of the board. The row is frozen once its letter is signed, or it is canceled."""

    has_frozen_columns = True

    request_key = models.UUIDField(unique=True)
    held_on = models.DateField()
    # The released reports that were chosen for it. Signing adds those released from `requested_cut`.
    report_ids = models.JSONField(default=list)
    requested_cut = models.ForeignKey(DataCut, models.PROTECT, null=True, related_name="+")
    # The data that the board reviewed, with which later reports compare theirs.
    reviewed_cut = models.ForeignKey(DataCut, models.PROTECT, null=True, related_name="reviewed_by")
    signed_at = models.DateTimeField(null=True)
    canceled_at = models.DateTimeField(null=True)
    cancel_reason = models.TextField(default="")

    class Meta:
        ordering = ["held_on", "pk"]
        verbose_name = "board meeting"
        constraints = [
            models.CheckConstraint(
                condition=Q(signed_at=None) | Q(canceled_at=None), name="a_signed_meeting_is_not_canceled"
            )
        ]

    def __str__(self) -> str:
        return f"Meeting of {show_date(self.held_on)}"

    @property
    def address(self) -> str:
        return reverse("meeting", args=[self.pk])


class Letter(Audited):
    """A meeting's minutes, recommendation and requests, or an addendum to them. Signing freezes it."""

    has_frozen_columns = True

    meeting = models.ForeignKey(Meeting, models.PROTECT, related_name="letters")
    # 0 for the letter, and then one more for each addendum. It counts closed addenda, so it is closed too.
    sequence = models.PositiveSmallIntegerField()

    # The open part. An addendum that leaves the recommendation as it is has none.
    recommendation = models.CharField(max_length=16, choices=Recommendation.choices, default="")
    open_minutes = models.TextField(default="")
    # One request on each line. Signing turns them into numbered rows.
    open_requests = models.TextField(default="")

    # The closed part. The arms are given by their letter codes.
    arms = models.JSONField(default=list)
    closed_minutes = models.TextField(default="")
    closed_requests = models.TextField(default="")

    # The labels of the earlier requests, open or closed, that an addendum withdraws.
    withdrawn = models.JSONField(default=list)

    saved_at = models.DateTimeField()
    saved_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    signed_at = models.DateTimeField(null=True)
    signed_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    signer_name = models.TextField(default="")
    # As `sequence`, but counting only the signed letters that have an open part. None for the others.
    open_number = models.PositiveSmallIntegerField(null=True)

    class Meta:
        ordering = ["sequence"]
        verbose_name = "board's letter"
        constraints = [
            models.UniqueConstraint(fields=["meeting", "sequence"], name="letters_are_in_sequence"),
            models.UniqueConstraint(
                fields=["meeting"], condition=Q(signed_at=None), name="a_meeting_has_one_draft"
            ),
        ]


class BoardRequest(Audited):
    """Something that the board asks of the sponsor or, if it is closed, of the statistician."""

    has_frozen_columns = True

    letter = models.ForeignKey(Letter, models.PROTECT, related_name="requests")
    is_closed = models.BooleanField()
    # Open and closed requests are numbered apart, so that no gap shows the sponsor a closed one.
    number = models.PositiveSmallIntegerField()
    text = models.TextField()

    class Meta:
        ordering = ["is_closed", "number"]
        verbose_name = "board's request"


class Answer(Audited):
    """An answer to a request or, with none, to the letter's recommendation. The latest one stands."""

    has_frozen_columns = True

    letter = models.ForeignKey(Letter, models.PROTECT, related_name="answers")
    request = models.ForeignKey(BoardRequest, models.PROTECT, null=True, related_name="+")
    is_accepted = models.BooleanField()
    text = models.TextField()
    at = models.DateTimeField()
    by = models.ForeignKey(User, models.PROTECT, related_name="+")
    name = models.TextField()

    class Meta:
        ordering = ["pk"]
        verbose_name = "answer to the board"
        constraints = [
            models.CheckConstraint(
                condition=Q(is_accepted=True) | ~Q(text=""), name="declining_needs_a_reason"
            )
        ]
