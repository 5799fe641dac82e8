"""Each subject's stored status, expected forms and missed visits."""

from django.db import models
from django.db.models import Q

from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.trial.models import Subject


class StoredStatus(models.Model):
    """A subject's `SubjectStatus` as JSON. It is not audited, because it derives from audited records."""

    subject = models.OneToOneField(Subject, models.PROTECT, related_name="stored_status")
    content = models.JSONField()
    # A hash of the release, study and forms that it was decided under. See `Catalog.rules_digest`.
    rules_digest = models.CharField(max_length=64)
    # How many stored calculated values this release would compute differently, as last counted.
    differing_scores = models.PositiveIntegerField(default=0)


class ExpectedForm(models.Model):
    """The state of one form at one visit of a subject. Like the status, it is derived and not audited."""

    class State(models.TextChoices):
        # Upcoming, due or overdue, as the day falls before, in or after the window.
        EXPECTED = "expected"
        AS_NEEDED = "as_needed"
        NOT_DUE = "not_due"
        NOT_DONE = "not_done"
        DRAFT = "draft"
        OPEN_CHECKS = "open_checks"
        SUBMITTED = "submitted"

    subject = models.ForeignKey(Subject, models.PROTECT, related_name="+", db_index=False)
    visit = models.CharField(max_length=100)
    form = models.CharField(max_length=100)
    state = models.CharField(max_length=12, choices=State.choices)
    opens = models.DateField(null=True)
    target = models.DateField(null=True)
    closes = models.DateField(null=True)
    submitted_on = models.DateField(null=True)
    # Why the form is due, if the reason is not the visit schedule.
    note = models.TextField(default="")

    class Meta:
        constraints = [
            models.UniqueConstraint(fields=["subject", "visit", "form"], name="a_form_is_expected_once")
        ]


class MissedVisit(Audited):
    """A visit that was marked not done, by those who enter its forms."""

    has_frozen_columns = True

    subject = models.ForeignKey(Subject, models.PROTECT, related_name="missed_visits")
    visit = models.CharField(max_length=100)
    # Whose forms it covers: the site's, the assessor's or the reader's.
    owner = models.CharField(max_length=10)
    reason = models.TextField()
    marked_at = models.DateTimeField()
    marked_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    undone_at = models.DateTimeField(null=True)

    class Meta:
        verbose_name = "visit marked not done"
        constraints = [
            models.UniqueConstraint(
                fields=["subject", "visit", "owner"],
                condition=Q(undone_at=None),
                name="a_visit_is_missed_once",
            )
        ]
