"""Starting and finishing a run of the checks, and checking one subject."""

from collections import Counter
from collections.abc import Sequence
from datetime import timedelta

from adverse_events.actions.prompts import update_prompts
from crfs.actions.check_dcrs import Failure, conflict_failures, update_check_dcrs
from crfs.actions.status import rebuild_status
from crfs.casebooks.casebook import Casebook
from crfs.controls.locks import is_finally_locked
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import System, action
from hobit.celery import wake
from hobit.database.locks import transaction_lock
from hobit.trial.actions import lock_subject
from hobit.trial.models import Subject
from monitoring.actions.deviations import update_deviations
from monitoring.guidelines.actions import send_departure_digest, update_departures
from monitoring.models import CheckRun
from monitoring.rules.checks import failures_of

# A night's run falls due at this hour, which is the small hours in North America.
NIGHT_HOUR_UTC = 8


@action
def request_checks(*, by: User) -> CheckRun:
    """Ask for a run of the checks now. While one is under way, asking again returns that one."""
    require(by, Permission.MANAGE_DCRS)
    transaction_lock("check runs")
    wake("monitoring.tasks.run_due_checks")
    if unfinished := CheckRun.objects.filter(finished_at=None).first():
        return unfinished
    return CheckRun.objects.create(requested_by=by, requested_at=clock.now())


@action
def next_run(*, by: System) -> CheckRun | None:
    """Return the unfinished run, or else start tonight's if it is due. None means that there is no work."""
    transaction_lock("check runs")
    if unfinished := CheckRun.objects.filter(finished_at=None).first():
        return unfinished
    night = (clock.now() - timedelta(hours=NIGHT_HOUR_UTC)).date()
    if CheckRun.objects.filter(night=night).exists():
        return None
    return CheckRun.objects.create(night=night, requested_at=clock.now())


@action
def finish_run(*, run: CheckRun, counts: Counter[str], failed_subjects: Sequence[str], by: System) -> None:
    """Record the end of a run. A night's run also sends the digest of departures from the care guidelines."""
    was_unfinished = CheckRun.objects.filter(pk=run.pk, finished_at=None).update(
        finished_at=clock.now(),
        proposed=counts["proposed"],
        closed=counts["closed"],
        failed_subjects=list(failed_subjects),
    )
    if was_unfinished and run.night:
        send_departure_digest(night=run.night, by=by)


@action
def check_subject(*, subject: Subject, by: System) -> Counter[str]:
    """Update the subject's DCRs, deviations, departures and possible unreported events. Count changed DCRs.

    Locked data is checked too: a form can be made inconsistent by a change to another.
    """
    lock_subject(subject)
    if is_finally_locked():
        return Counter()
    # This mends whatever a change made outside the actions has left behind.
    rebuild_status(subject=subject, by=by)
    casebook = Casebook(subject, submitted_only=True)
    counts = update_check_dcrs(casebook=casebook, failures=_failures(casebook), by=by)
    update_deviations(casebook=casebook, by=by)
    update_departures(casebook=casebook, by=by)
    update_prompts(casebook=casebook, by=by)
    return counts


def _failures(casebook: Casebook) -> list[Failure]:
    """Return the status conflicts, and the study's failed checks on other cells.

    A check on a cell that is in conflict would only ask the same question again.
    """
    conflicts = conflict_failures(casebook)
    in_conflict = {conflict.cell for conflict in conflicts}
    others = [failure for failure in failures_of(casebook) if failure.cell not in in_conflict]
    return [*conflicts, *others]
