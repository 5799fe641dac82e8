"""Sets the final database lock."""

from crfs.models import Lock
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.trial.actions import lock_every_subject
from monitoring.selectors.blockers import blockers


@action
def lock_finally(*, by: User) -> Lock:
    """Set the final lock, or refuse with the conditions that are not met.

    Every subject is locked while the conditions are checked, so no change can slip in between.
    """
    require(by, Permission.LOCK)
    lock_every_subject()
    if existing := Lock.objects.filter(is_final=True, unlocked_at=None).first():
        return existing
    unmet = [str(blocker) for blocker in blockers(by) if blocker.count]
    if unmet:
        raise Refused(f"Not locked. {'; '.join(unmet)}.")
    return Lock.objects.create(is_final=True, locked_at=clock.now(), locked_by=by)
