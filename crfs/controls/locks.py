"""Whether data may change. Every action that writes about a subject asks here."""

from operator import attrgetter

from django.db.models import Q

from crfs.casebooks.casebook import Sheet
from crfs.controls import exemptions
from crfs.models import Lock, Record
from hobit.errors import Refused
from hobit.trial.models import Subject


class Locked(Refused):
    """A change was refused because its data is locked."""


class Locks:
    """The locks in force on the trial and, if one is given, on a subject and their records."""

    def __init__(self, subject: Subject | None) -> None:
        subject_id = subject.pk if subject else None
        on_trial_or_subject = Q(subject=None) | Q(subject_id=subject_id)
        in_force = Lock.objects.filter(on_trial_or_subject, unlocked_at=None)
        # Sorted here, because Django takes longer to write an ORDER BY than to run this query.
        self.all = sorted(in_force, key=attrgetter("pk"))

    def over(self, record: Record | None = None) -> Lock | None:
        """Return the widest lock that applies: the trial's, then the subject's, then this record's."""
        record_id = record.pk if record else None
        applicable = [lock for lock in self.all if lock.record_id in (None, record_id)]
        return min(applicable, key=_widest_first, default=None)

    def require_open(self, record: Record | None = None) -> None:
        """Raise Locked if the trial, the subject or this record is locked."""
        if lock := self.over(record):
            raise Locked(f"{lock.what} is locked. Ask the data manager to unlock it.")

    def against_entry(self, form: str, record: Record | None) -> Lock | None:
        """Return the lock that keeps this form from being filled in whatever its answers, if any."""
        is_final = any(lock.is_final for lock in self.all)
        if exemptions.covers(form) and not is_final:
            return None
        return self.over(record)

    def require_entry(self, form: str, record: Record | None) -> None:
        """Raise Locked if this form cannot be filled in, not even with exempt answers."""
        if self.against_entry(form, record):
            self.require_open(record)

    def require_exempt_answers(self, sheet: Sheet) -> None:
        """Raise Locked if the record is under a lock and these answers are not exempt from it.

        Call this after `require_entry`, just before the answers are stored.
        """
        lock = self.over(sheet.record)
        if lock is None:
            return
        if not exemptions.passes_locks(sheet):
            raise Locked(
                f"{lock.what} is locked, and takes only serious events. Ask the data manager to unlock it."
            )
        exemptions.note_lock_passed(sheet, lock)


def _widest_first(lock: Lock) -> tuple[bool, bool]:
    """Sort key. A lock is narrower if it names a subject, and narrower still if it names a record."""
    return bool(lock.subject_id), bool(lock.record_id)


def is_finally_locked() -> bool:
    """Return whether the trial's final database lock is in force."""
    return Lock.objects.filter(is_final=True, unlocked_at=None).exists()
