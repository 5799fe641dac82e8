"""Verifying a record against its source, and signing records."""

from collections.abc import Collection, Sequence
from uuid import UUID

from crfs.casebooks.catalog import installed_forms
from crfs.casebooks.keys import is_at_or_under
from crfs.controls.locks import Locks
from crfs.definitions.permissions import TO_SIGN
from crfs.models import Attestation, Dcr, Record
from crfs.selectors.signings import CASEBOOK_MEANINGS, FORM_MEANING
from hobit import clock
from hobit.accounts.actions.passwords import confirm_identity
from hobit.accounts.models import User
from hobit.accounts.permissions import NotAllowed, require
from hobit.accounts.roles import Permission
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.trial.actions import lock_subject
from hobit.trial.models import Subject
from regulatory.models import Task
from regulatory.readiness import require_delegated


@action
def verify_record(*, record: Record, keys: Collection[str], by: User) -> set[str]:
    """Record that these cells agree with the source. `record` is the revision that the monitor looked at.

    Cells that have an unresolved DCR are not verified. Their keys are returned.
    """
    require(by, Permission.VERIFY, site=record.subject.site)
    [current] = _lock_and_require_unchanged(record.subject, [record])
    Locks(record.subject).require_open(current)
    if not set(keys) <= current.data_keys:
        raise Refused("Only values that are stored on the form can be verified.")

    unverified = set(keys)
    for earlier in current.attestations.filter(kind=Attestation.Kind.VERIFIED, revision=current.revision):
        unverified.difference_update(earlier.keys)

    dcrs = record.subject.dcrs.filter(
        status__in=Dcr.ISSUED, visit=current.visit, form=current.form, instance=current.instance
    )
    in_doubt: set[str] = set()
    for dcr_key in dcrs.values_list("key", flat=True):
        in_doubt.update(key for key in unverified if is_at_or_under(key, dcr_key))

    if agreed := sorted(unverified - in_doubt):
        _attestation(Attestation.Kind.VERIFIED, current, by, keys=agreed).save()
    return in_doubt


def sign(
    *, records: Sequence[Record], as_casebook: bool, signing: UUID, username: str, password: str, by: User
) -> None:
    """Sign one subject's records, as the signer saw them. Repeating the same `signing` signs only once."""
    # Outside the signing's transaction, so that a failed attempt stays on the audit trail.
    if not confirm_identity(username=username, password=password, failure="signing_failed", by=by):
        raise Refused("Nothing was signed: enter your own username and password.")
    _sign(records=records, as_casebook=as_casebook, signing=signing, by=by)


@action
def _sign(*, records: Sequence[Record], as_casebook: bool, signing: UUID, by: User) -> None:
    if not records:
        raise Refused("There is no submitted form to sign.")
    subject = records[0].subject
    catalog = installed_forms()
    owners = {catalog.current(record.form).owner for record in records}
    for owner in owners:
        if owner not in TO_SIGN:
            raise NotAllowed("This form takes no signature.")
        require(by, TO_SIGN[owner], site=subject.site)
        meaning = CASEBOOK_MEANINGS[owner] if as_casebook else FORM_MEANING

    current = _lock_and_require_unchanged(subject, records)
    locks = Locks(subject)
    seen_scores = {record.pk: record.calculated_revision for record in records}
    for record in current:
        locks.require_open(record)
        if record.calculated_revision != seen_scores[record.pk]:
            raise Refused("A calculated value changed after you opened this page. Look at it again.")

    if Attestation.objects.filter(signing=signing).exists():
        return
    require_delegated(by, subject.site, Task.SIGN)
    Attestation.objects.bulk_create(
        _attestation(
            Attestation.Kind.SIGNED,
            record,
            by,
            meaning=meaning,
            signing=signing,
            calculated_revision=record.calculated_revision,
            calculated_sha256=record.calculated_hash,
        )
        for record in current
    )


def _lock_and_require_unchanged(subject: Subject, seen: Sequence[Record]) -> list[Record]:
    """Return the records as they are now, or refuse if any has changed or is not submitted."""
    lock_subject(subject)
    seen_revisions = {record.pk: record.revision for record in seen}
    current = list(subject.records.filter(pk__in=list(seen_revisions)).order_by("pk"))
    current_revisions = {record.pk: record.revision for record in current}
    if current_revisions != seen_revisions:
        raise Refused("The data changed after you opened this page. Look at it again.")
    if not all(record.is_submitted and not record.removed_at for record in current):
        raise Refused("Only a submitted form can be verified or signed.")
    return current


def _attestation(kind: Attestation.Kind, record: Record, by: User, **details: object) -> Attestation:
    return Attestation(
        kind=kind,
        subject=record.subject,
        record=record,
        revision=record.revision,
        sha256=record.content_hash,
        at=clock.now(),
        by=by,
        name=by.name,
        **details,
    )
