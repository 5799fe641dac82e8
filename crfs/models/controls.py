"""Signatures, source data verifications and locks."""

from django.db import models
from django.db.models import Q

from crfs.models.records import Record
from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.trial.models import Subject


class Attestation(Audited):
    """A signature, or a verification against source, of one revision of a record. It is never changed."""

    class Kind(models.TextChoices):
        SIGNED = "signed", "Signed"
        VERIFIED = "verified", "Verified"

    has_frozen_columns = True

    kind = models.CharField(max_length=8, choices=Kind.choices)
    subject = models.ForeignKey(Subject, models.PROTECT, related_name="attestations")
    record = models.ForeignKey(Record, models.PROTECT, related_name="attestations")
    revision = models.PositiveIntegerField()
    sha256 = models.CharField(max_length=64)
    at = models.DateTimeField()
    by = models.ForeignKey(User, models.PROTECT, related_name="+")
    # The person's name at the time, in case the account is renamed later.
    name = models.TextField()
    # For a signature: its meaning, and a key that all the records signed together share.
    meaning = models.TextField(default="")
    signing = models.UUIDField(null=True)
    # For a signature: the calculated values that it covers. The hash is empty if it predates their storage.
    calculated_revision = models.PositiveIntegerField(default=0)
    calculated_sha256 = models.CharField(max_length=64, default="")
    # For a verification: the cells that it adds to the earlier verifications of this revision.
    keys = models.JSONField(default=list)

    class Meta:
        ordering = ["pk"]
        constraints = [
            models.UniqueConstraint(fields=["signing", "record"], name="a_signing_signs_a_record_once")
        ]

    def holds_for(self, record: Record) -> bool:
        """Return whether this signature or verification is still valid for the record as it is now.

        A trigger raises the revision at any change, so changing a value and changing it back voids it too.
        """
        if self.revision != record.revision or self.sha256 != record.content_hash:
            return False
        if self.kind == self.Kind.VERIFIED:
            # A calculated value has no source to be verified against.
            return True
        if self.calculated_revision != record.calculated_revision:
            return False
        return self.calculated_sha256 in ("", record.calculated_hash)


class Lock(Audited):
    """A lock on one record, on a subject if `record` is null, or on the trial if `subject` is null too."""

    has_frozen_columns = True

    subject = models.ForeignKey(Subject, models.PROTECT, null=True, related_name="+")
    record = models.ForeignKey(Record, models.PROTECT, null=True, related_name="+")
    is_final = models.BooleanField(default=False)
    locked_at = models.DateTimeField()
    locked_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    unlocked_at = models.DateTimeField(null=True)
    unlocked_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    unlock_reason = models.TextField(default="")

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["subject", "record", "is_final"],
                condition=Q(unlocked_at=None),
                nulls_distinct=False,
                name="locked_once",
            ),
            models.CheckConstraint(
                condition=Q(unlocked_at=None, unlocked_by=None, unlock_reason="")
                | (Q(unlocked_at__isnull=False, unlocked_by__isnull=False) & ~Q(unlock_reason="")),
                name="unlocked_has_who_when_and_why",
            ),
        ]

    @property
    def what(self) -> str:
        """What is locked, as the opening words of a sentence."""
        if self.record_id:
            return "This form"
        if self.subject_id:
            return "This subject"
        return "The trial"
