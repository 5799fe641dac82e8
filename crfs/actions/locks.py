"""Locking and unlocking a record, a subject or the whole trial."""

from django.db.models import QuerySet
from django.template.defaultfilters import pluralize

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
    """Lock a subject, or one of their records.

    Drafts and unresolved DCRs prevent it, because they could not be finished afterward.
    """
    require(by, Permission.LOCK, site=subject.site)
    lock_subject(subject)
    if existing := Locks(subject).over(record):
        return existing
    records: QuerySet[Record] = subject.records.filter(removed_at=None)
    dcrs = subject.dcrs.filter(status__in=Dcr.UNRESOLVED)
    if record is not None:
        records = records.filter(pk=record.pk)
        dcrs = dcrs.filter(visit=record.visit, form=record.form, instance=record.instance)
    if drafts := records.filter(submitted_at=None).count():
        forms_are = pluralize(drafts, "form is,forms are")
        raise Refused(f"Not locked: {drafts} {forms_are} still in draft.")
    if codes := list(dcrs.values_list("code", flat=True)):
        raise Refused(f"Not locked: resolve {', '.join(codes)} first.")
    return Lock.objects.create(subject=subject, record=record, locked_at=clock.now(), locked_by=by)


@action
def lock_trial(*, reason: str, by: User) -> Lock:
    """Stop all entry and randomization. Unlike the final lock, this has no conditions."""
    require(by, Permission.LOCK)
    if not reason:
        raise Refused("Give a reason for locking the trial.")
    lock_every_subject()
    if existing := Locks(None).over():
        return existing
    return Lock.objects.create(locked_at=clock.now(), locked_by=by)


@action
def unlock(*, lock: Lock, reason: str, by: User) -> None:
    """Lift a lock, unless a wider one still covers the same data."""
    site = lock.subject.site if lock.subject else None
    require(by, Permission.LOCK, site=site)
    if not reason:
        raise Refused("Give a reason for unlocking.")
    if lock.subject is not None:
        lock_subject(lock.subject)
        wider = Locks(lock.subject).over()
        if wider and wider != lock:
            raise Refused(f"{wider.what} is locked too. Unlock that first.")
    Lock.objects.filter(pk=lock.pk, unlocked_at=None).update(
        unlocked_at=clock.now(), unlocked_by=by, unlock_reason=reason
    )
