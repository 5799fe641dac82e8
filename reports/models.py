"""Data cuts, the reports rendered from them, their commentary and releases, and who was unblinded."""

from django.db import models
from django.db.models import Q
from django.urls import reverse

from adaptive.models import Interim
from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.trial.models import Site


class DataCut(Audited):
    """The frozen data behind one set of reports. The worker fills it in, once."""

    has_frozen_columns = True

    requested_at = models.DateTimeField()
    # Which of the schedule's periods it serves, counted from the first subject.
    safety_period = models.PositiveIntegerField(null=True, unique=True)
    full_period = models.PositiveIntegerField(null=True, unique=True)

    cut_at = models.DateTimeField(null=True)
    is_locked = models.BooleanField(default=False)
    content = models.BinaryField(null=True)
    sha256 = models.CharField(max_length=64, default="")


class Kind(models.TextChoices):
    OPEN = "open", "Open report"
    CLOSED = "closed", "Closed report"
    UNBLINDED = "unblinded", "Closed report, unblinded"
    SAFETY = "safety", "Safety report"
    SITES = "sites", "Comparison of sites"
    SITE = "site", "Report card and care profile"
    FINAL = "final", "Final analysis"


FOR_A_MEETING = (Kind.OPEN, Kind.CLOSED)
FOR_SITES = (Kind.SITES, Kind.SITE)


class Commentary(Audited):
    """The statistician's own paragraphs and table, as one revision of a report prints them."""

    has_frozen_columns = True

    text = models.TextField()
    table_title = models.TextField()
    # Rows of texts, with the headings first. Empty if there is no table.
    table = models.JSONField(default=list)

    @property
    def all_text(self) -> list[str]:
        """The paragraphs, the table's title, and each row with tabs between its cells."""
        return [self.text, self.table_title, *("\t".join(row) for row in self.table)]


class BoardUnblinding(Audited):
    """The board's signed decision to be unblinded. A trial has at most one, and it is never undone."""

    has_frozen_columns = True

    voted_on = models.DateField()
    reason = models.TextField()
    # What the signature attests.
    meaning = models.TextField()
    at = models.DateTimeField()
    by = models.ForeignKey(User, models.PROTECT, related_name="+")

    class Meta:
        constraints = [models.CheckConstraint(condition=Q(id=1), name="there_is_one_unblinding")]


class Report(Audited):
    """A PDF that is kept as it was first rendered."""

    has_frozen_columns = True

    kind = models.CharField(max_length=16, choices=Kind.choices)
    # None only for a report from before cuts were kept.
    cut = models.ForeignKey(DataCut, models.PROTECT, null=True, related_name="reports")
    site = models.ForeignKey(Site, models.PROTECT, null=True, related_name="+")
    # The interim or the person that called for it. With neither, see `occasion`.
    after_interim = models.ForeignKey(Interim, models.PROTECT, null=True, related_name="reports")
    requested_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    requested_at = models.DateTimeField()
    # As the PDF prints it. Empty for a report from before authors were named.
    author = models.TextField(default="")
    commentary = models.ForeignKey(Commentary, models.PROTECT, null=True, related_name="+")
    # The unreleased report that this one revises. That one can no longer be released.
    replaces = models.OneToOneField("self", models.PROTECT, null=True, related_name="replacement")
    # Set on an unblinded edition that is for the whole board.
    unblinding = models.ForeignKey(BoardUnblinding, models.PROTECT, null=True, related_name="editions")

    finished_at = models.DateTimeField(null=True)
    cut_at = models.DateTimeField(null=True)
    content = models.BinaryField(null=True)
    sha256 = models.CharField(max_length=64, default="")
    problem = models.TextField(default="")

    class Meta:
        constraints = [
            models.UniqueConstraint(
                fields=["kind", "after_interim"],
                condition=Q(replaces=None),
                name="one_report_after_an_interim",
            ),
            models.CheckConstraint(
                condition=Q(kind="site", site__isnull=False) | (~Q(kind="site") & Q(site=None)),
                name="only_a_report_card_has_a_site",
            ),
        ]

    def __str__(self) -> str:
        if self.site_id:
            return f"{self.get_kind_display()}, {self.site}"
        return self.get_kind_display()

    @property
    def address(self) -> str:
        return reverse("report_pdf", args=[self.pk])

    @property
    def occasion(self) -> str:
        """Why the report was prepared, in words."""
        if self.after_interim_id:
            return f"After {str(self.after_interim).lower()}"
        if self.requested_by_id:
            return "On request"
        # The schedule calls for a closed report only in a full period. One other thing calls for it unasked.
        if self.kind == Kind.CLOSED and DataCut.objects.filter(reports=self, full_period=None).exists():
            return "After an interim was declined or withdrawn"
        return "By the schedule"


class RenderingStep(models.Model):
    """What the worker last began to do. The one row is overwritten at each step, and so is not audited."""

    report = models.ForeignKey(Report, models.PROTECT, related_name="+")
    text = models.TextField()
    at = models.DateTimeField()


class Release(Audited):
    """The statistician's approval for a report to go to its readers."""

    has_frozen_columns = True

    report = models.OneToOneField(Report, models.PROTECT, related_name="release")
    at = models.DateTimeField()
    by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")


class KeyOpening(Audited):
    """A record that the liaison opened the code key, with the unblinded edition that resulted."""

    has_frozen_columns = True

    edition = models.OneToOneField(Report, models.PROTECT, related_name="opening")
    reason = models.TextField()
    at = models.DateTimeField()
    by = models.ForeignKey(User, models.PROTECT, related_name="+")
