"""The audit trail's tables, and the base class of every table that it covers."""

from typing import ClassVar

from django.db import models


class Audited(models.Model):
    """A trial table. Its migration must add `Guard`, or the system refuses to start."""

    # Whether some or all of its columns can never change; `Guard` says which.
    has_frozen_columns: ClassVar[bool] = False

    class Meta:
        abstract = True


class AuditEntry(models.Model):
    """One changed row, written by a trigger; or an event that changes no row, such as a download."""

    at = models.DateTimeField()
    transaction_id = models.BigIntegerField()
    actor = models.TextField()
    user_id = models.BigIntegerField(null=True)
    reason = models.TextField()
    software_version = models.TextField()
    operation = models.TextField()
    table_name = models.TextField()
    row_id = models.BigIntegerField(null=True)
    subject_id = models.BigIntegerField(null=True)
    old = models.JSONField(null=True)
    new = models.JSONField(null=True)

    class Meta:
        db_table = "audit_entry"
        indexes = [
            models.Index(fields=["table_name", "row_id"], name="audit_entry_by_row"),
            models.Index(fields=["subject_id"], name="audit_entry_by_subject"),
        ]


class Seal(models.Model):
    """One link of the chain. Links are in the order of sealing, which is not always that of the ids."""

    position = models.BigIntegerField(primary_key=True)
    # No foreign key: the link has to outlive an entry that someone removes.
    entry_id = models.BigIntegerField(unique=True)
    digest = models.BinaryField()

    class Meta:
        db_table = "audit_seal"
