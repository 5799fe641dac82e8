"""Saving, removing and restoring a record. Every page, API and import saves through here."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from uuid import UUID

from crfs.actions.scores import store_rescoring
from crfs.actions.status import update_after_save
from crfs.casebooks.casebook import Casebook
from crfs.casebooks.scores import rescorings_by
from crfs.controls.locks import Locks
from crfs.definitions.permissions import TO_ENTER
from crfs.entry.review import Review, review
from crfs.entry.typed import Typed
from crfs.models import Record
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.trial.actions import lock_subject
from hobit.trial.models import Subject
from hobit.trial.times import show_date

# The name of the input that holds the reason for a change.
REASON = ":reason"
_change_hooks: list[Callable[[Casebook, Record, str, User], None]] = []


def after_each_change(hook: Callable[[Casebook, Record, str, User], None]) -> None:
    """Register work that must commit with each change to a record.

    The hook is called with the casebook, the record, the reason and the user.
    """
    _change_hooks.append(hook)


class EntryRefused(Refused):
    """The entry has problems to fix. `obstacles` holds a message for each, by the input's key."""

    def __init__(self, obstacles: dict[str, str]) -> None:
        super().__init__(" ".join(f"{key.lstrip(':')}: {message}" for key, message in obstacles.items()))
        self.obstacles = obstacles


class EditConflict(Refused):
    """Someone else saved the record after this user opened it."""

    def __init__(self, record: Record) -> None:
        super().__init__(f"{record.saved_by.name} saved this form after you opened it.")
        self.record = record


@dataclass(frozen=True)
class Entry:
    """The whole of a form as typed: what it leaves out becomes blank. `revision` is 0 for a new record."""

    typed: Typed
    revision: int = 0
    submit: bool = True
    # The version of the form that was filled in, if it may not be the current one.
    version: int | None = None


@action
def save_record(
    *,
    subject: Subject,
    visit: str,
    form: str,
    entry: Entry,
    instance: int | UUID = 1,
    reason: str = "",
    by: User,
) -> Record:
    """Check an entry and save it, as a draft or as submitted.

    To add a record to a form that repeats, pass a new UUID as `instance`. The same UUID finds it again.
    """
    lock_subject(subject)
    casebook = Casebook(subject).expect(form)
    _require_may_enter(casebook, visit, form, by)
    record = _find_or_start(casebook, visit, form, instance, entry.version)
    locks = Locks(subject)
    locks.require_entry(form, record)
    definition = casebook.catalog.versions[record.version_id]
    if entry.version not in (None, definition.version):
        raise Refused(
            f"This form was meanwhile saved under version {definition.version}, and your page is version "
            f"{entry.version}. Open the form in another tab and copy your answers over."
        )

    reviewed = review(casebook, visit, definition, entry.typed, record)
    submitting = entry.submit or record.is_submitted
    obstacles = reviewed.obstacles(submitting=submitting)
    if record.pk and not obstacles and _changes_nothing(record, reviewed, submitting):
        return record
    if entry.revision != record.revision:
        if record.pk:
            raise EditConflict(record)
        raise Refused("This form has not been saved before. Open it again.")
    if record.is_submitted and reviewed.alters_stored_answers and not reason:
        obstacles[REASON] = "This form was submitted. Give a reason for the change."
    if obstacles:
        raise EntryRefused(obstacles)
    locks.require_exempt_answers(reviewed.sheet)

    # A copy, because the casebook must keep the record as it was until the scores have been compared.
    changed = copy(record)
    changed.values = reviewed.values
    changed.findings = reviewed.kept_findings
    changed.mark_saved(by, casebook.now)
    if submitting and not record.is_submitted:
        changed.submitted_at = casebook.now
        changed.submitted_by = by
    _store(casebook, changed, locks, reason, by)
    return changed


@action
def set_removed(*, record: Record, removed: bool, reason: str, by: User) -> None:
    """Mark a record as made in error, or restore it. Its values and history stay."""
    lock_subject(record.subject)
    casebook = Casebook(record.subject)
    _require_may_enter(casebook, record.visit, record.form, by)
    if record.form == casebook.study.screening.form:
        raise Refused("The screening form cannot be removed. Correct it instead.")
    locks = Locks(record.subject)
    locks.require_open(record)
    if not reason:
        raise Refused("Give a reason.")
    record.refresh_from_db()
    if removed != bool(record.removed_at):
        # Read before the change, which is weighed against the records as they were.
        casebook.expect(record.form)
        record.removed_at = casebook.now if removed else None
        record.mark_saved(by, casebook.now)
        _store(casebook, record, locks, reason, by)


def _store(casebook: Casebook, record: Record, locks: Locks, reason: str, by: User) -> None:
    """Save the record, with the scores, status and hooks that follow from it.

    The casebook must still hold the record as it was before the change.
    """
    other_records = []
    for rescoring in rescorings_by(casebook, record):
        if rescoring.record is record:
            record.set_calculated(rescoring.calculated)
        # A locked record keeps its values, and the data manager is shown the difference.
        elif not locks.over(rescoring.record):
            other_records.append(rescoring)
    record.save()
    for rescoring in other_records:
        store_rescoring(rescoring)
    casebook.put(record)
    update_after_save(casebook, record)
    for hook in _change_hooks:
        hook(casebook, record, reason, by)


def _require_may_enter(casebook: Casebook, visit: str, form: str, by: User) -> None:
    subject = casebook.subject
    if visit not in casebook.catalog.visits_of(form):
        raise Refused(f"The visit '{visit}' has no form '{form}'.")
    require(by, TO_ENTER[casebook.catalog.current(form).owner], site=subject.site)
    if subject.enrolled_at is None and form != casebook.study.screening.form:
        raise Refused(f"{subject} has not been randomized.")


def _find_or_start(
    casebook: Casebook, visit: str, form: str, instance: int | UUID, version: int | None
) -> Record:
    """Return the stored record, or an unsaved one under the version that was filled in."""
    records = casebook.records(visit, form, with_removed=True)
    for record in records:
        if instance in (record.instance, record.request_key):
            if record.removed_at:
                raise Refused("This record was removed. Restore it before you change it.")
            return record
    request_key = instance if isinstance(instance, UUID) else None
    repeats = casebook.catalog.current(form).repeats
    can_be_new = request_key is not None if repeats else instance == 1
    if not can_be_new:
        raise Refused(f"There is no record {instance} of this form.")
    _refuse_after_withdrawal(casebook, visit)
    return Record(
        subject=casebook.subject,
        visit=visit,
        form=form,
        instance=len(records) + 1,
        request_key=request_key,
        version_id=casebook.catalog.key_of(form, version),
        revision=0,
    )


def _refuse_after_withdrawal(casebook: Casebook, visit: str) -> None:
    """Refuse a new record at a visit that opens after consent was withdrawn, except the end of study."""
    planned = casebook.study.visit(visit)
    window = casebook.window(planned)
    withdrew_on = casebook.withdrew_on
    if planned is None or window is None or withdrew_on is None:
        return
    if window.opens > withdrew_on and not planned.closing:
        raise Refused(f"Consent was withdrawn on {show_date(withdrew_on)}, before this visit.")


def _changes_nothing(record: Record, reviewed: Review, submitting: bool) -> bool:
    """Whether this saves an untouched form, or is the second half of a double click."""
    same_comments = all(
        finding["comment"] == record.findings.get(name, {}).get("comment", "")
        for name, finding in reviewed.kept_findings.items()
    )
    return reviewed.values == record.values and same_comments and submitting == record.is_submitted
