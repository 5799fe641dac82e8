"""Marking a visit as not done, and taking that back."""

from collections.abc import Iterable

from crfs.actions.status import store_status
from crfs.casebooks.casebook import Casebook
from crfs.controls.locks import Locks
from crfs.definitions.permissions import TO_ENTER, may_enter
from crfs.models import MissedVisit
from crfs.scheduling.slots import Slot, Status, slots_of
from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.trial.actions import lock_subject
from hobit.trial.models import Subject


def can_be_missed(user: User, slots: Iterable[Slot]) -> list[Slot]:
    """Return the forms that this user owes now at a scheduled visit, and so may mark as not done.

    The end of study is left out, because it must always be recorded.
    """
    return [
        slot
        for slot in slots
        if slot.status in (Status.DUE, Status.OVERDUE)
        and slot.visit.day is not None
        and not slot.visit.closing
        and not slot.submitted_on
        and not slot.note
        and may_enter(user, slot.form, slot.subject.site)
    ]


@action
def mark_not_done(*, subject: Subject, visit: str, reason: str, by: User) -> MissedVisit:
    """Stop the user's blank forms of this visit from being due. Asking twice marks it once."""
    lock_subject(subject)
    casebook = Casebook(subject)
    same_marks = subject.missed_visits.filter(visit=visit, undone_at=None, marked_by=by, reason=reason)
    if already_marked := same_marks.first():
        return already_marked
    visit_slots = [slot for slot in slots_of(casebook) if slot.visit.name == visit]
    owed = can_be_missed(by, visit_slots)
    if not owed:
        raise Refused("None of your forms at this visit is due, so there is nothing to mark as not done.")
    Locks(subject).require_open()
    if not reason:
        raise Refused("Give a reason.")
    missed = subject.missed_visits.create(
        visit=visit, owner=owed[0].form.owner, reason=reason, marked_at=clock.now(), marked_by=by
    )
    store_status(Casebook(subject))
    return missed


@action
def undo_not_done(*, missed: MissedVisit, reason: str, by: User) -> None:
    """Make the forms of a visit that was marked not done due again."""
    subject = missed.subject
    lock_subject(subject)
    require(by, TO_ENTER[missed.owner], site=subject.site)
    Locks(subject).require_open()
    if not reason:
        raise Refused("Give a reason.")
    MissedVisit.objects.filter(pk=missed.pk, undone_at=None).update(undone_at=clock.now())
    store_status(Casebook(subject))
