from django.db import models


class AuditCheck(models.Model):
    """One verification of the trail. Not audited: a check must not change what it checks."""

    finished_at = models.DateTimeField(db_index=True)
    nightly = models.BooleanField()
    intact = models.BooleanField()
