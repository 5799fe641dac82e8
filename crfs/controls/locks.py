"""Whether data may change. Every action that writes about a subject asks here."""

from django.db.models import Q

from crfs.casebooks.casebook import Sheet
from crfs.controls import exemptions
from crfs.models import Lock, Record
from hobit.errors import Refused
from hobit.trial.models import Subject


class Locked(Refused):
    pass


class Locks:
    """Those in force over one subject, or with no subject over the trial."""

    def __init__(self, subject: Subject | None) -> None:
        covers_subject = Q(subject=None) | Q(subject_id=subject.pk if subject else None)
        self.all = list(Lock.objects.filter(covers_subject, unlocked_at=None).order_by("pk"))

    def over(self, record: Record | None = None) -> Lock | None:
        """The widest."""
        found = [lock for lock in self.all if lock.record_id in (None, record and record.pk)]
        return min(found, key=lambda lock: (bool(lock.subject_id), bool(lock.record_id)), default=None)

    def require_open(self, record: Record | None = None) -> None:
        if lock := self.over(record):
            raise Locked(f"{lock.what} is locked. Ask the data manager to unlock it.")

    def against_entry(self, form: str, record: Record | None) -> Lock | None:
        """The lock that keeps this form from being filled in, whatever its answers."""
        is_final = any(lock.is_final for lock in self.all)
        if exemptions.covers(form) and not is_final:
            return None
        return self.over(record)

    def require_entry(self, form: str, record: Record | None) -> None:
        if self.against_entry(form, record):
            self.require_open(record)

    def require_exempt_answers(self, sheet: Sheet) -> None:
        """For a form that `require_entry` has let through, just before its answers are stored."""
        lock = self.over(sheet.record)
        if lock is None:
            return
        if not exemptions.passes_locks(sheet):
            raise Locked(
                f"{lock.what} is locked, and takes only serious events. Ask the data manager to unlock it."
            )
        exemptions.note_lock_passed(sheet, lock)


def is_finally_locked() -> bool:
    return Lock.objects.filter(is_final=True, unlocked_at=None).exists()
