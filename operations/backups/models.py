"""The record of backups and of restore tests."""

from django.db import models

from hobit.audit.models import Audited


class Backup(Audited):
    """A file that was written and read back whole, or a nightly attempt that failed."""

    has_frozen_columns = True

    # The file holds everything that was committed before this.
    taken_at = models.DateTimeField()
    nightly = models.BooleanField()
    file_name = models.TextField(default="")
    size = models.PositiveBigIntegerField(default=0)
    sha256 = models.CharField(max_length=64, default="")
    problem = models.TextField(default="")


class RestoreTest(Audited):
    """One attempt to restore a backup into a scratch folder, to show that it can be restored."""

    has_frozen_columns = True

    finished_at = models.DateTimeField()
    file_name = models.TextField(default="")
    problem = models.TextField(default="")
