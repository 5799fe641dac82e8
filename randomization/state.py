"""The current state of enrollment and allocation, not limited to a user. Actions and selectors use it."""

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
from randomization.arm_status import closed_arms
from randomization.balance import Candidate, Ledger, Rule
from randomization.balance.closing import apply_closed_arms, open_active_arms
from randomization.models import AllocationVector, Assignment, EnrollmentState, EnrolmentChange, RestoreHold

AWAITS_RECONCILING = (
    "Randomization is closed after a restore, until the unblinded statistician has reconciled it."
)
NO_OPEN_ARM = "Randomization is stopped at all sites: every active arm is suspended or dropped."


@dataclass(frozen=True)
class Enrollment:
    """Whether enrollment is open, paused or closed, in the trial and at each site."""

    enrolled: int
    # The latest change at each site, by the site's key. The key None is for the whole trial.
    changes: dict[int | None, EnrolmentChange]
    awaits_reconciling: bool = False
    # False once every active arm is suspended or dropped. Nobody is randomized to control alone.
    has_open_arm: bool = True

    @classmethod
    def now(cls) -> "Enrollment":
        # A later change overwrites an earlier one at the same site.
        latest_changes = {change.site_id: change for change in EnrolmentChange.objects.order_by("pk")}
        return cls(
            enrolled=Assignment.objects.count(),
            changes=latest_changes,
            awaits_reconciling=restore_hold() is not None,
            has_open_arm=bool(open_active_arms(len(current_study().arms), closed_arms())),
        )

    @property
    def is_full(self) -> bool:
        return self.enrolled >= current_study().trial.max_subjects

    def latest_change(self, site: Site | None) -> EnrolmentChange | None:
        return self.changes.get(site.pk if site else None)

    def own_state(self, site: Site | None) -> EnrollmentState:
        """Return the state that was set for this site itself, or with no site for the whole trial."""
        change = self.latest_change(site)
        if change is None:
            return EnrollmentState.OPEN
        return EnrollmentState(change.state)

    def state(self, site: Site | None = None) -> EnrollmentState:
        """Return the state in effect at a site, which is the stricter of its own and the trial's."""
        if self.is_full:
            return EnrollmentState.CLOSED
        states = [self.own_state(None), self.own_state(site)]
        if self.awaits_reconciling or not self.has_open_arm:
            states.append(EnrollmentState.PAUSED)
        least_strict_first = list(EnrollmentState)
        return max(states, key=least_strict_first.index)

    def obstacle(self, site: Site) -> str:
        """Return the chief reason why nobody can be randomized at this site, or "" if they can."""
        obstacles = self.obstacles(site)
        return obstacles[0] if obstacles else ""

    def obstacles(self, site: Site) -> list[str]:
        """Return every reason why nobody can be randomized online at this site, the chief one first."""
        closures = self.closures(site)
        if self.awaits_reconciling and not self.is_full:
            return [AWAITS_RECONCILING, *closures]
        return closures

    def closures(self, site: Site) -> list[str]:
        """Return the obstacles that rule out an envelope too, which a restore does not."""
        if self.is_full:
            maximum = current_study().trial.max_subjects
            return [f"Enrollment is closed: the trial has all its {maximum} subjects."]
        closures = [] if self.has_open_arm else [NO_OPEN_ARM]
        for state in (EnrollmentState.CLOSED, EnrollmentState.PAUSED):
            if self.own_state(None) is state:
                closures.append(f"Enrollment is {state.value} at all sites.")
            if self.own_state(site) is state:
                closures.append(f"Enrollment is {state.value} at this site.")
        return closures


def restore_hold() -> RestoreHold | None:
    """Return the earliest restore that has not been reconciled yet, if there is one."""
    return RestoreHold.objects.filter(lifted_at=None).order_by("data_until").first()


def last_sequence() -> int:
    """Return the number of the latest assignment, superseded or not, or 0 if there is none."""
    last: int = Assignment.with_superseded.aggregate(last=Max("sequence", default=0))["last"]
    return last


def lock_allocation() -> None:
    """Lock the allocation until the transaction ends, so that assignments are made one at a time.

    Take any subject's lock first, to rule out a deadlock.
    """
    Trial.objects.select_for_update(no_key=True).get()


def ledger_of(rule: Rule, assignments: Iterable[Assignment]) -> Ledger:
    """Return the running totals of the allocation rule after these assignments."""
    ledger = Ledger(rule)
    for assignment in assignments:
        ledger.add(candidate_of(assignment), assignment.arm, assignment.target)
    return ledger


def current_ledger(without: Assignment | None = None) -> Ledger:
    """Return the running totals of the allocation rule, rebuilt from the assignments that stand."""
    ledger = Ledger(Rule.of(current_study()))
    ledger.closed_arms = closed_arms()
    assignments = Assignment.objects.order_by("sequence")
    if without:
        assignments = assignments.exclude(pk=without.pk)
    # Many assignments hold the same JSON, so it is read as text and each distinct text is decoded once.
    decode = cache(json.loads)
    rows = assignments.values_list(
        "site_number", Cast("covariates", TextField()), "arm", Cast("target", TextField())
    )
    for site_number, covariates, arm, target in rows:
        ledger.add(Candidate(site_number, decode(covariates)), arm, decode(target))
    return ledger


def candidate_of(assignment: Assignment) -> Candidate:
    return Candidate(assignment.site_number, assignment.covariates)


def vector_in_force(ledger: Ledger, at: datetime | None = None) -> AllocationVector | None:
    """Return the latest vector published by `at`, or by now. No vector applies during burn-in."""
    if ledger.in_burn_in:
        return None
    vectors = AllocationVector.objects.order_by("pk")
    if at:
        vectors = vectors.filter(published_at__lte=at)
    return vectors.last()


def target_of(ledger: Ledger, vector: AllocationVector | None) -> list[float]:
    """Return each arm's target share for the next subject. A closed arm has 0, whatever the vector says."""
    if ledger.in_burn_in:
        return apply_closed_arms(ledger.rule.burn_in_target(), ledger.closed_arms)
    if vector is None:
        return apply_closed_arms(ledger.rule.default_target(), ledger.closed_arms)
    return apply_closed_arms(vector.shares, ledger.closed_arms, vector.left_out)


def lock_notice() -> str:
    """Return the warning to show while the whole trial is locked, or an empty string."""
    if Locks(None).over():
        return "The trial is locked: nobody can be screened or randomized."
    return ""
