"""The record of each check of the audit trail."""

from django.db import models


class AuditCheck(models.Model):
    """One verification of the audit trail. It is not audited: a check must not change what it checks."""

    finished_at = models.DateTimeField(db_index=True)
    nightly = models.BooleanField()
    intact = models.BooleanField()
