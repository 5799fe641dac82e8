"""The installed versions of the forms, and the records that are entered on them."""

import hashlib
import json
from datetime import datetime
from typing import Any

from django.db import models
from django.db.models import Q

from crfs.definitions.values import data_keys
from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.trial.models import Subject


class FormVersion(Audited):
    """One version of a form's definition, as it was installed from the study folder."""

    has_frozen_columns = True

    name = models.CharField(max_length=100)
    number = models.PositiveIntegerField()
    definition = models.JSONField()
    digest = models.CharField(max_length=64, unique=True)
    installed_at = models.DateTimeField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["name", "number"], name="form_version_is_unique")]


class Record(Audited):
    """One form of one subject at one visit. docs/architecture.md gives the layout of its JSON."""

    has_frozen_columns = True

    subject = models.ForeignKey(Subject, models.PROTECT, related_name="records")
    visit = models.CharField(max_length=100)
    form = models.CharField(max_length=100)
    instance = models.PositiveIntegerField(default=1)
    version = models.ForeignKey(FormVersion, models.PROTECT)
    # For a form that repeats: made when the page opens, so that sending it twice adds one record.
    request_key = models.UUIDField(null=True, unique=True)
    values = models.JSONField(default=dict)
    findings = models.JSONField(default=dict)
    revision = models.PositiveIntegerField()
    # The calculated values, from submission on. They can change while the answers do not, through an input
    # on another form, so they have a revision of their own: such a change voids signatures and nothing else.
    calculated = models.JSONField(null=True)
    calculated_revision = models.PositiveIntegerField(default=0)
    saved_at = models.DateTimeField()
    saved_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    submitted_at = models.DateTimeField(null=True)
    submitted_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    removed_at = models.DateTimeField(null=True)

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["subject", "visit", "form", "instance"], name="record_is_unique"),
            models.CheckConstraint(
                condition=Q(submitted_at=None, submitted_by=None)
                | Q(submitted_at__isnull=False, submitted_by__isnull=False),
                name="submitted_has_who_and_when",
            ),
        ]

    @property
    def is_submitted(self) -> bool:
        return self.submitted_at is not None

    @property
    def open_findings(self) -> int:
        """The number of failed checks that nobody has explained with a comment."""
        return sum(not finding["comment"] for finding in self.findings.values())

    @property
    def data_keys(self) -> set[str]:
        """The keys of the cells that hold a value or a missing reason."""
        return data_keys(self.values)

    @property
    def content_hash(self) -> str:
        """The hash that a signature is bound to. Stored signatures depend on these exact bytes."""
        content = [
            self.subject.study_id,
            self.visit,
            self.form,
            self.instance,
            self.version_id,
            self.values,
            self.findings,
        ]
        return _hash(content)

    @property
    def calculated_hash(self) -> str:
        return _hash(self.calculated or {})

    def mark_saved(self, by: User, at: datetime) -> None:
        self.revision += 1
        self.saved_at = at
        self.saved_by = by

    def set_calculated(self, calculated: dict[str, Any] | None) -> None:
        """Set the calculated values, and raise their revision here as a trigger does in the database."""
        if self.calculated is not None and calculated != self.calculated:
            self.calculated_revision += 1
        self.calculated = calculated


def _hash(content: object) -> str:
    canonical_json = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical_json.encode()).hexdigest()
