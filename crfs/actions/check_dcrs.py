"""Keeps the DCRs that checks raise in step with the checks that fail. The caller holds the subject's lock."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from crfs.actions.dcr_threads import draft_dcr, move_dcr
from crfs.casebooks.casebook import Casebook
from crfs.controls.locks import Locks
from crfs.models import Dcr
from crfs.status.conflicts import conflicts_among, describe
from hobit.audit.actions import System, action

# Starts the check name of a conflict between sources of the status. No study's check can have such a name.
CONFLICT = "status:"


@dataclass(frozen=True)
class Failure:
    """One check that fails at one cell of one record."""

    check: str
    visit: str
    form: str
    instance: int
    key: str
    message: str
    # Stands for the values that failed, so that a failure is known again on the next run.
    evidence: str

    @property
    def cell(self) -> tuple[str, str, int, str]:
        return self.visit, self.form, self.instance, self.key


def conflict_failures(casebook: Casebook) -> list[Failure]:
    """Return a failure for each pair of forms that disagree about the subject's status."""
    failures = []
    for conflict in conflicts_among(casebook.status.facts, casebook):
        doubted = conflict.doubted
        failures.append(
            Failure(
                check=CONFLICT + conflict.name,
                visit=doubted.origin.visit,
                form=doubted.origin.form,
                instance=doubted.origin.instance,
                key=doubted.field,
                message=f"{describe(doubted, conflict.other, casebook)} Please check the source.",
                evidence=f"{doubted.on} {conflict.other.on}",
            )
        )
    return failures


@action
def update_check_dcrs(
    *, casebook: Casebook, failures: Iterable[Failure], only_conflicts: bool = False, by: System
) -> Counter[str]:
    """Raise a DCR for each new failure, close those whose check now passes, and count both."""
    failing = {(failure.cell, failure.check): failure for failure in failures}
    without_dcr = dict(failing)
    counts: Counter[str] = Counter()
    dcrs = casebook.subject.dcrs.filter(raised_by=None).defer("values_when_raised")
    if only_conflicts:
        dcrs = dcrs.filter(check_name__startswith=CONFLICT)

    for dcr in dcrs:
        cell = (dcr.visit, dcr.form, dcr.instance, dcr.key)
        identity = (cell, dcr.check_name)
        failure = failing.get(identity)
        if dcr.status in Dcr.UNRESOLVED:
            without_dcr.pop(identity, None)
            if failure is None:
                dcr.closed_itself = True
                move_dcr(dcr, Dcr.Status.CLOSED, "The check no longer fails.", by)
                counts["closed"] += 1
        elif failure and not dcr.closed_itself and dcr.evidence == failure.evidence:
            # A person has accepted these very values. Other values that fail are a new question.
            without_dcr.pop(identity, None)

    for failure in without_dcr.values():
        dcr = draft_dcr(casebook, failure.visit, failure.form, failure.instance, failure.key, failure.message)
        dcr.check_name = failure.check
        dcr.evidence = failure.evidence
        move_dcr(dcr, _first_status(casebook, failure), failure.message, by)
        counts["proposed"] += 1
    return counts


def _first_status(casebook: Casebook, failure: Failure) -> Dcr.Status:
    """Doubt over a death or a withdrawal does not wait for the data manager, unless the data is locked."""
    if not failure.check.startswith(CONFLICT):
        return Dcr.Status.PROPOSED
    records = casebook.records(failure.visit, failure.form)
    record = next((record for record in records if record.instance == failure.instance), None)
    if Locks(casebook.subject).over(record):
        return Dcr.Status.PROPOSED
    return Dcr.Status.OPEN
