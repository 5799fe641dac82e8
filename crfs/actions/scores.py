"""Writes stored calculated values other than through a record's own save."""

import hashlib
from collections.abc import Iterable, Sequence

from crfs.actions.status import rebuild_status
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import installed_forms
from crfs.casebooks.scores import Rescoring, differing_scores, work_out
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
    """Of what a page showed, so that nothing else is applied."""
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
    """Replaces the stored values that differ. Counts the records changed, and the locked ones left."""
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
    unlocked = [found for found in rescorings if not locks[found.record.subject].over(found.record)]
    for rescoring in unlocked:
        store_rescoring(rescoring)
    for subject in subjects:
        rebuild_status(subject=subject, by=by)
    return len(unlocked), len(rescorings) - len(unlocked)


def fill_missing_scores(by: System) -> None:
    """For records that were submitted before calculated values were stored. Safe to repeat."""
    catalog = installed_forms()
    versions = [key for key, form in catalog.versions.items() if form.name in catalog.calculating_forms]
    unfilled = Record.objects.filter(version__in=versions, calculated__isnull=True).exclude(submitted_at=None)
    for subject in Subject.objects.filter(pk__in=unfilled.values("subject")).select_related("site"):
        _fill(subject=subject, records=unfilled.filter(subject=subject), reason=FILLING_REASON, by=by)


@action
def _fill(*, subject: Subject, records: Iterable[Record], reason: str, by: System) -> None:
    lock_subject(subject)
    casebook = Casebook(subject).submitted(recalculating=True)
    for record in records:
        sheet = casebook.sheet_of(record)
        store_rescoring(Rescoring(sheet, record, work_out(sheet)))
