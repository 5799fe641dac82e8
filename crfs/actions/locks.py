from django.db.models import QuerySet

from crfs.controls.locks import Locks
from crfs.models import Dcr, Lock, Record
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.trial.actions import lock_every_subject, lock_subject
from hobit.trial.models import Subject


@action
def lock_data(*, subject: Subject, record: Record | None = None, by: User) -> Lock:
    """A subject, or one record of it. What is unfinished comes first: it could not be done afterward."""
    require(by, Permission.LOCK, site=subject.site)
    lock_subject(subject)
    if held := Locks(subject).over(record):
        return held
    records: QuerySet[Record] = subject.records.filter(removed_at=None)
    dcrs = subject.dcrs.filter(status__in=Dcr.UNRESOLVED)
    if record is not None:
        records = records.filter(pk=record.pk)
        dcrs = dcrs.filter(visit=record.visit, form=record.form, instance=record.instance)
    if drafts := records.filter(submitted_at=None).count():
        raise Refused(f"Not locked: {drafts} form{' is' if drafts == 1 else 's are'} still in draft.")
    if codes := list(dcrs.values_list("code", flat=True)):
        raise Refused(f"Not locked: resolve {', '.join(codes)} first.")
    return Lock.objects.create(subject=subject, record=record, locked_at=clock.now(), locked_by=by)


@action
def lock_trial(*, reason: str, by: User) -> Lock:
    """Stops all entry and randomization as things stand. The final lock is the one with conditions."""
    require(by, Permission.LOCK)
    if not reason:
        raise Refused("Give a reason for locking the trial.")
    lock_every_subject()
    return Locks(None).over() or Lock.objects.create(locked_at=clock.now(), locked_by=by)


@action
def unlock(*, lock: Lock, reason: str, by: User) -> None:
    require(by, Permission.LOCK, site=lock.subject.site if lock.subject else None)
    if not reason:
        raise Refused("Give a reason for unlocking.")
    if lock.subject is not None:
        lock_subject(lock.subject)
        if (wider := Locks(lock.subject).over()) and wider != lock:
            raise Refused(f"{wider.what} is locked too. Unlock that first.")
    Lock.objects.filter(pk=lock.pk, unlocked_at=None).update(
        unlocked_at=clock.now(), unlocked_by=by, unlock_reason=reason
    )
