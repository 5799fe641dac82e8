"""Interim analyses, the decisions on their vectors, and the simulations that are run from the browser."""

import hashlib
from datetime import datetime, timedelta

from django.db import models
from django.db.models import F, Q, Value

from adaptive.engine.inputs import Design, Subjects
from adaptive.simulator.outcomes import block_sizes
from adaptive.simulator.plan import Plan
from adaptive.subject_table import parse_table
from hobit.accounts.models import User
from hobit.audit.models import Audited
from hobit.errors import HobitError
from randomization.models import AllocationVector

DECISIONS = {"continue": "Continue", "futility": "Futility", "early_success": "Early success"}
# How long the statistician has to publish or decline a held vector.
TIME_TO_DECIDE = timedelta(days=7)


class Interim(Audited):
    """One interim analysis. Its input is frozen when it is created, and its result when it finishes.

    After that, only a `VectorDecision` moves its status on.
    """

    class Status(models.TextChoices):
        WAITING = "waiting", "Waiting for the worker"
        RUNNING = "running", "Running"
        PUBLISHED = "published", "Published"
        WITHHELD = "withheld", "Withheld"
        FAILED = "failed", "Failed"
        # It finished while vectors were on hold, and waits for a decision.
        HELD = "held", "Held"
        # The statistician asked for it not to be published.
        UNPUBLISHED = "unpublished", "Not published"
        DECLINED = "declined", "Declined"
        WITHDRAWN = "withdrawn", "Withdrawn"
        # An arm closed or reopened while it ran.
        OUTDATED = "outdated", "Out of date"

    # A hold keeps back a vector, and never its advice.
    ADVISING = (Status.PUBLISHED, Status.HELD)
    PUBLISHABLE = (Status.HELD, Status.UNPUBLISHED)
    # The result passed its checks, whatever then became of it.
    SOUND = (*ADVISING, Status.UNPUBLISHED, Status.DECLINED, Status.WITHDRAWN, Status.OUTDATED)

    has_frozen_columns = True

    number = models.PositiveIntegerField(unique=True)
    # When the schedule called for it. One that the statistician started has none.
    due_at = models.DateTimeField(null=True, unique=True)
    started_by = models.ForeignKey(User, models.PROTECT, null=True, related_name="+")
    cut_at = models.DateTimeField()
    enrolled = models.PositiveIntegerField()
    subject_table = models.TextField()
    subject_table_sha256 = models.CharField(max_length=64)
    design = models.JSONField()
    seed = models.PositiveBigIntegerField()
    # Why the statistician started it. The board reads this.
    reason = models.TextField(default="")
    # False if its vector is to take effect only on a later decision.
    publishes = models.BooleanField(default=True)
    request_key = models.UUIDField(null=True, unique=True)
    # The latest vector at the cut. Once there is another, this interim cannot be published by hand.
    vector_at_cut = models.ForeignKey(AllocationVector, models.PROTECT, null=True, related_name="+")
    # What the forecast needs beyond the subject table, as a `Plan`.
    forecast_plan = models.JSONField(null=True)

    status = models.CharField(max_length=12, choices=Status.choices, default=Status.WAITING)
    attempts = models.PositiveIntegerField(default=0)
    finished_at = models.DateTimeField(null=True)
    result = models.JSONField(null=True)
    problem = models.TextField(default="")
    vector = models.OneToOneField(AllocationVector, models.PROTECT, null=True, related_name="interim")

    class Meta:
        constraints = [
            # The expression is 0 for every row, so only one row can be unfinished.
            models.UniqueConstraint(
                F("number") * Value(0), condition=Q(finished_at=None), name="one_interim_at_a_time"
            ),
            models.CheckConstraint(
                condition=Q(status__in=["published", "withdrawn"], vector__isnull=False)
                | (~Q(status__in=["published", "withdrawn"]) & Q(vector=None)),
                name="only_a_published_interim_has_a_vector",
            ),
            models.CheckConstraint(
                condition=Q(due_at=None, started_by__isnull=False) | Q(due_at__isnull=False, started_by=None),
                name="interim_is_scheduled_or_started",
            ),
        ]

    def __str__(self) -> str:
        return f"Interim {self.number}"

    def inputs(self) -> tuple[Subjects, Design]:
        """Return the frozen subjects and design, after checking the subject table against its hash."""
        table = self.subject_table.encode()
        design = Design.from_json(self.design)
        if hashlib.sha256(table).hexdigest() != self.subject_table_sha256:
            raise HobitError("The frozen input no longer matches its hash.")
        subjects = parse_table(table, str(self), self.response_names, design.arm_count)
        return subjects, design

    @property
    def response_names(self) -> list[str]:
        """The names in the table's own header, because the study may have been amended since."""
        header = self.subject_table.partition("\n")[0]
        return header.split(",")[2:]

    @property
    def closed_arms(self) -> frozenset[int]:
        """The arms that were suspended or dropped at the cut."""
        return frozenset(self.design.get("closed_arms", ()))

    @property
    def is_comparable(self) -> bool:
        """Whether it has a result in which the responses could compare the arms."""
        return bool(self.result and self.result.get("is_comparable", True))

    @property
    def is_close_call(self) -> bool:
        """Whether Monte Carlo error could change the decision that stands."""
        return bool(self.decision and self.result and self.result.get("is_close_call"))

    @property
    def finding(self) -> str:
        """What the design's rules gave, in words, even if that does not stand. Empty if the checks failed."""
        if self.result and self.status in self.SOUND:
            return DECISIONS[self.result["decision"]]
        return ""

    @property
    def found_a_boundary(self) -> bool:
        return self.finding not in ("", DECISIONS["continue"])

    @property
    def decision(self) -> str:
        """The advice in words. It is empty unless the interim is published or held."""
        return self.finding if self.status in self.ADVISING else ""

    @property
    def crossed_a_boundary(self) -> bool:
        """Whether it advises stopping, and that advice stands."""
        return self.status in self.ADVISING and self.found_a_boundary

    @property
    def decide_by(self) -> datetime | None:
        """The deadline for publishing or declining its vector, while that is held."""
        if self.status == self.Status.HELD and self.finished_at:
            return self.finished_at + TIME_TO_DECIDE
        return None


class VectorDecision(Audited):
    """One decision of the statistician about the allocation vectors. The board sees them all."""

    class Kind(models.TextChoices):
        HOLD = "hold", "Put vectors on hold"
        LIFT = "lift", "Lifted the hold"
        PUBLISH = "publish", "Published"
        DECLINE = "decline", "Declined"
        WITHDRAW = "withdraw", "Withdrew"

    has_frozen_columns = True

    kind = models.CharField(max_length=10, choices=Kind.choices)
    # A hold and its lifting concern no single interim.
    interim = models.ForeignKey(Interim, models.PROTECT, null=True, related_name="decisions")
    # For a withdrawal: the new vector, which repeats the earlier shares.
    restored = models.OneToOneField(AllocationVector, models.PROTECT, null=True, related_name="withdrawal")
    reason = models.TextField()
    made_at = models.DateTimeField()
    made_by = models.ForeignKey(User, models.PROTECT, related_name="+")

    class Meta:
        ordering = ["pk"]
        constraints = [
            models.UniqueConstraint(fields=["interim", "kind"], name="a_vector_decision_is_made_once")
        ]

    def __str__(self) -> str:
        if self.interim:
            return f"{self.get_kind_display()} interim {self.interim.number}"
        return self.get_kind_display()


class Simulation(Audited):
    """A simulation run from the browser. Its plans are frozen, so that all workers simulate the same."""

    class Status(models.TextChoices):
        RUNNING = "running", "Running"
        FINISHED = "finished", "Finished"
        CANCELLED = "cancelled", "Canceled"
        FAILED = "failed", "Failed"

    has_frozen_columns = True

    number = models.PositiveIntegerField(unique=True)
    request_key = models.UUIDField(unique=True)
    started_by = models.ForeignKey(User, models.PROTECT, related_name="+")
    started_at = models.DateTimeField()
    # A forecast starts from the live data. Any other simulation starts from assumed rates.
    is_forecast = models.BooleanField()
    # The arguments with which `hobit simulate` repeats it.
    arguments = models.TextField()
    plans = models.JSONField()
    # For each plan, the published figures to compare with, or null.
    published = models.JSONField()
    # How many simulated trials the published figures rest on.
    published_trials = models.PositiveIntegerField()
    trials = models.PositiveIntegerField()
    seed = models.PositiveBigIntegerField()

    status = models.CharField(max_length=10, choices=Status.choices, default=Status.RUNNING)
    finished_at = models.DateTimeField(null=True)
    rows = models.JSONField(null=True)
    problem = models.TextField(default="")

    class Meta:
        constraints = [
            models.CheckConstraint(
                condition=Q(status="running", finished_at=None)
                | (~Q(status="running") & Q(finished_at__isnull=False)),
                name="a_simulation_runs_until_it_is_finished",
            )
        ]

    def __str__(self) -> str:
        kind = "Forecast" if self.is_forecast else "Simulation"
        return f"{kind} {self.number}"

    @property
    def block_count(self) -> int:
        return len(self.plans) * len(block_sizes(self.trials))

    def block_at(self, position: int) -> tuple[Plan, int, int]:
        """Return the block's plan, its number among that plan's blocks, and how many trials it has."""
        sizes = block_sizes(self.trials)
        plan_index, block = divmod(position, len(sizes))
        return Plan.from_json(self.plans[plan_index]), block, sizes[block]


class SimulationBlock(models.Model):
    """The totals of one block of simulated trials.

    It is not trial data, so it is not audited, and it is deleted when its simulation ends.
    """

    simulation = models.ForeignKey(Simulation, models.PROTECT, related_name="blocks")
    position = models.PositiveIntegerField()
    totals = models.JSONField()
    examples = models.JSONField()

    class Meta:
        constraints = [models.UniqueConstraint(fields=["simulation", "position"], name="a_block_counts_once")]
