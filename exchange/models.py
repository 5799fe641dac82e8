"""API tokens, and the records of exports and imports."""

from django.db import models

from hobit import clock
from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.trial.models import Subject


class Token(Audited):
    """A secret with which a program acts as its user. Only a hash of it is kept."""

    has_frozen_columns = True

    user = models.ForeignKey(User, models.PROTECT, related_name="+")
    name = models.CharField(max_length=100)
    sha256 = models.CharField(max_length=64, unique=True)
    may_write = models.BooleanField()
    request_key = models.UUIDField(unique=True)
    created_at = models.DateTimeField()
    expires_at = models.DateTimeField()
    revoked_at = models.DateTimeField(null=True)

    @property
    def is_live(self) -> bool:
        return self.revoked_at is None and clock.now() < self.expires_at


class Usage(models.Model):
    """Counts one user's API calls in the current minute, over all web servers. It is not trial data."""

    user = models.OneToOneField(User, models.PROTECT, primary_key=True, related_name="+")
    minute = models.DateTimeField()
    calls = models.PositiveIntegerField()


class RandomizationKey(Audited):
    """Ties a caller's idempotency key to one subject."""

    has_frozen_columns = True

    key = models.UUIDField(unique=True)
    subject = models.ForeignKey(Subject, models.PROTECT, related_name="+")


class Format(models.TextChoices):
    CSV = "csv", "CSV"
    XLSX = "xlsx", "Excel workbook"
    ODM = "odm", "CDISC ODM 1.3.2"
    XPT = "xpt", "SAS transport, version 5"
    DATASET_JSON = "dataset-json", "Dataset-JSON 1.1"
    SUBJECTS = "subjects", "Subject table, for hobit analyze"


class Export(Audited):
    """An export that was requested in the browser. Its ZIP file is stored as its parts."""

    has_frozen_columns = True

    format = models.CharField(max_length=16, choices=Format.choices)
    requested_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    requested_at = models.DateTimeField()

    attempts = models.PositiveIntegerField(default=0)
    finished_at = models.DateTimeField(null=True)
    # The roles that it was made under. With one of them gone, it can no longer be fetched.
    grants = models.JSONField(default=list)
    size = models.PositiveBigIntegerField(default=0)
    sha256 = models.CharField(max_length=64, default="")
    problem = models.TextField(default="")

    def is_made_under_roles_of(self, user: User) -> bool:
        """Returns whether the user still holds every role that the export was made under."""
        return set(self.grants) <= {grant.pk for grant in user.current_grants}


class ExportPart(models.Model):
    """A piece of an export's ZIP file. It is only a copy, so it is not audited and is deleted in time."""

    export = models.ForeignKey(Export, models.PROTECT, related_name="parts")
    content = models.BinaryField()


class Import(Audited):
    """The changes that a file would make. The file itself is not kept: it may name the patients."""

    has_frozen_columns = True

    key = models.UUIDField(unique=True)
    file_name = models.CharField(max_length=255)
    file_sha256 = models.CharField(max_length=64)
    form = models.CharField(max_length=100)
    edits = models.JSONField()
    previewed_at = models.DateTimeField()
    by = models.ForeignKey(User, models.PROTECT, related_name="+")
    applied_at = models.DateTimeField(null=True)
