from collections.abc import Collection, Sequence
from uuid import UUID

from crfs.casebooks.catalog import installed_forms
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


@action
def verify_record(*, record: Record, keys: Collection[str], by: User) -> set[str]:
    """Record that these cells agree with the source. `record` is the revision that the monitor looked at.

    Those that a request has put in doubt are left out, and returned.
    """
    require(by, Permission.VERIFY, site=record.subject.site)
    [current] = _unchanged(record.subject, [record])
    Locks(record.subject).require_open(current)
    if not set(keys) <= current.data_keys:
        raise Refused("Only values that are stored on the form can be verified.")
    earlier = current.attestations.filter(kind=Attestation.Kind.VERIFIED, revision=current.revision)
    fresh = set(keys) - {key for each in earlier for key in each.keys}
    place = {"visit": current.visit, "form": current.form, "instance": current.instance}
    asked = record.subject.dcrs.filter(status__in=Dcr.ISSUED, **place).values_list("key", flat=True)
    in_doubt = {key for each in asked for key in fresh if not each or f"{key}.".startswith(f"{each}.")}
    if agreed := sorted(fresh - in_doubt):
        _attestation(Attestation.Kind.VERIFIED, current, by, keys=agreed).save()
    return in_doubt


def sign(
    *, records: Sequence[Record], as_casebook: bool, signing: UUID, username: str, password: str, by: User
) -> None:
    """`records` are of one subject, as the signer saw them. The same `signing` signs once."""
    # Outside the signing's transaction, so that a failed attempt stays on the trail.
    if not confirm_identity(username=username, password=password, failure="signing_failed", by=by):
        raise Refused("Nothing was signed: enter your own username and password.")
    _sign(records=records, as_casebook=as_casebook, signing=signing, by=by)


@action
def _sign(*, records: Sequence[Record], as_casebook: bool, signing: UUID, by: User) -> None:
    if not records:
        raise Refused("There is no submitted form to sign.")
    subject, catalog = records[0].subject, installed_forms()
    for owner in {catalog.current(record.form).owner for record in records}:
        if owner not in TO_SIGN:
            raise NotAllowed("This form takes no signature.")
        require(by, TO_SIGN[owner], site=subject.site)
        meaning = CASEBOOK_MEANINGS[owner] if as_casebook else FORM_MEANING
    current, locks = _unchanged(subject, records), Locks(subject)
    seen_scores = {record.pk: record.calculated_revision for record in records}
    for record in current:
        locks.require_open(record)
        if record.calculated_revision != seen_scores[record.pk]:
            raise Refused("A calculated value changed after you opened this page. Look at it again.")
    if not Attestation.objects.filter(signing=signing).exists():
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


def _unchanged(subject: Subject, seen: Sequence[Record]) -> list[Record]:
    lock_subject(subject)
    current = list(subject.records.filter(pk__in=[record.pk for record in seen]).order_by("pk"))
    if {each.pk: each.revision for each in current} != {each.pk: each.revision for each in seen}:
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
