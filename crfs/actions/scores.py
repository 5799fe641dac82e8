"""Writes stored calculated values other than through a record's own save."""

import hashlib
from collections.abc import Iterable, Sequence

from crfs.actions.status import rebuild_status
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from crfs.casebooks.scores import Rescoring, calculate_scores, differing_scores
from crfs.controls.locks import Locks
from crfs.models import Record
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.audit.actions import System, action
from hobit.errors import Refused
from hobit.trial.actions import lock_subject
from hobit.trial.models import Subject

FILLING_REASON = "Calculated values are stored from this release on. No answer or signature is changed."


def fingerprint(rescorings: Iterable[Rescoring]) -> str:
    """Hash the changes that a page shows, so that `apply_scores` applies those and no others."""
    shown = sorted(
        (rescoring.record.pk, rescoring.record.calculated_revision, sorted(rescoring.calculated.items()))
        for rescoring in rescorings
    )
    return hashlib.sha256(repr(shown).encode()).hexdigest()


def store_rescoring(rescoring: Rescoring) -> None:
    rescoring.record.set_calculated(rescoring.calculated)
    rescoring.record.save(update_fields=["calculated", "calculated_revision"])


@action
def apply_scores(*, subjects: Sequence[Subject], seen: str, reason: str, by: User) -> tuple[int, int]:
    """Replace the stored calculated values that differ from what the answers now give.

    Returns the number of records changed, and the number left alone because they are locked.
    """
    require(by, Permission.RESCORE)
    if not reason:
        raise Refused("Give a reason.")
    subjects = sorted(subjects, key=lambda subject: subject.pk)
    rescorings = []
    for subject in subjects:
        lock_subject(subject)
        rescorings += differing_scores(Casebook(subject))
    if fingerprint(rescorings) != seen:
        raise Refused("Nothing was changed: the values changed after you opened this page. Look at it again.")
    locks = {subject: Locks(subject) for subject in subjects}
    unlocked = [
        rescoring for rescoring in rescorings if not locks[rescoring.record.subject].over(rescoring.record)
    ]
    for rescoring in unlocked:
        store_rescoring(rescoring)
    for subject in subjects:
        rebuild_status(subject=subject, by=by)
    return len(unlocked), len(rescorings) - len(unlocked)


def fill_missing_scores(by: System) -> None:
    """Store the calculated values of submitted records that have none yet. Safe to repeat."""
    catalog = installed_forms()
    versions = [key for key, form in catalog.versions.items() if form.name in catalog.calculating_forms]
    unfilled = Record.objects.filter(version__in=versions, calculated__isnull=True).exclude(submitted_at=None)
    subjects = Subject.objects.filter(pk__in=unfilled.values("subject")).select_related("site")
    for subject in subjects:
        _fill_subject_scores(
            subject=subject, records=unfilled.filter(subject=subject), reason=FILLING_REASON, by=by
        )


@action
def _fill_subject_scores(*, subject: Subject, records: Iterable[Record], reason: str, by: System) -> None:
    lock_subject(subject)
    casebook = Casebook(subject).submitted(recalculating=True)
    for record in records:
        sheet = casebook.sheet_of(record)
        store_rescoring(Rescoring(sheet, record, calculate_scores(sheet)))
