"""Where enrollment and allocation stand. Not scoped to a user: actions and selectors build on this."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import cache

from django.db.models import Max, TextField
from django.db.models.functions import Cast

from crfs.controls.locks import Locks
from hobit.trial.models import Site, Trial
from hobit.trial.study import current_study
from randomization.balance import Candidate, Ledger, Rule
from randomization.models import AllocationVector, Assignment, EnrolmentChange, EnrolmentState, RestoreHold


@dataclass(frozen=True)
class Enrollment:
    enrolled: int
    # By site key, with None for the whole trial.
    changes: dict[int | None, EnrolmentChange]
    awaits_reconciling: bool = False

    @classmethod
    def now(cls) -> "Enrollment":
        latest = {change.site_id: change for change in EnrolmentChange.objects.order_by("pk")}
        return cls(Assignment.objects.count(), latest, restore_hold() is not None)

    @property
    def is_full(self) -> bool:
        return self.enrolled >= current_study().trial.max_subjects

    def own_state(self, site: Site | None) -> EnrolmentState:
        change = self.changes.get(site.pk if site else None)
        return EnrolmentState(change.state) if change else EnrolmentState.OPEN

    def state(self, site: Site | None = None) -> EnrolmentState:
        """The stricter of the site's and the trial's."""
        if self.is_full:
            return EnrolmentState.CLOSED
        states = [self.own_state(None), self.own_state(site)]
        if self.awaits_reconciling:
            states.append(EnrolmentState.PAUSED)
        return max(states, key=list(EnrolmentState).index)

    def obstacle(self, site: Site) -> str:
        """Why nobody can be randomized at this site; empty if they can."""
        if self.is_full:
            return (
                f"Enrollment is closed: the trial has all its {current_study().trial.max_subjects} subjects."
            )
        if self.awaits_reconciling:
            return (
                "Randomization is closed after a restore, until the unblinded statistician has reconciled it."
            )
        if (state := self.state(site)) is EnrolmentState.OPEN:
            return ""
        where = "at all sites" if self.own_state(None) is state else "at this site"
        return f"Enrollment is {state.value} {where}."


def restore_hold() -> RestoreHold | None:
    """The earliest that has not been lifted."""
    return RestoreHold.objects.filter(lifted_at=None).order_by("data_until").first()


def last_sequence() -> int:
    last: int = Assignment.with_superseded.aggregate(last=Max("sequence", default=0))["last"]
    return last


def lock_allocation() -> None:
    """Assignments are made one at a time. Take any subject's lock first, to rule out a deadlock."""
    Trial.objects.select_for_update(no_key=True).get()


def ledger_of(rule: Rule, assignments: Iterable[Assignment]) -> Ledger:
    ledger = Ledger(rule)
    for assignment in assignments:
        ledger.add(candidate_of(assignment), assignment.arm, assignment.target)
    return ledger


def current_ledger(without: Assignment | None = None) -> Ledger:
    """Rebuilt from the stored assignments each time. Many share their JSON, so each text is decoded once."""
    ledger, decoded = Ledger(Rule.of(current_study())), cache(json.loads)
    columns = ("site_number", Cast("covariates", TextField()), "arm", Cast("target", TextField()))
    counted = Assignment.objects.exclude(pk=without.pk) if without else Assignment.objects.all()
    for site, covariates, arm, target in counted.order_by("sequence").values_list(*columns):
        ledger.add(Candidate(site, decoded(covariates)), arm, decoded(target))
    return ledger


def candidate_of(assignment: Assignment) -> Candidate:
    return Candidate(assignment.site_number, assignment.covariates)


def vector_in_force(ledger: Ledger, at: datetime | None = None) -> AllocationVector | None:
    if ledger.in_burn_in:
        return None
    vectors = AllocationVector.objects.order_by("pk")
    return (vectors.filter(published_at__lte=at) if at else vectors).last()


def target_of(ledger: Ledger, vector: AllocationVector | None) -> list[float]:
    if ledger.in_burn_in:
        return list(ledger.rule.burn_in_target())
    return list(vector.shares if vector else ledger.rule.default_target())


def lock_notice() -> str:
    return "The trial is locked: nobody can be screened or randomized." if Locks(None).over() else ""
