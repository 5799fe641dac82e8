"""The signatures to show for a subject as a whole."""

from collections import defaultdict
from collections.abc import Iterable

from crfs.definitions.permissions import TO_SIGN
from crfs.models import Attestation, Record
from crfs.scheduling.slots import Slot
from crfs.selectors.cleaning import CleaningState

FORM_MEANING = "I have reviewed this form, and it is complete and accurate."
# By who enters the forms.
CASEBOOK_MEANINGS = {
    "site": "I have reviewed this subject's casebook, and it is complete and accurate.",
    "assessor": "I have reviewed this subject's blinded interviews, and they are complete and accurate.",
}

# A signature, and whether it still holds.
Signing = tuple[Attestation, bool]


def signings_of(cleaning: CleaningState, slots: Iterable[Slot]) -> list[Signing]:
    """Return the latest casebook signature of each owner, and the latest of each form signed on its own.

    Only these slots are considered, so that a change to a form that the user may not see does not show.
    """
    records_by_owner: dict[str, list[Record]] = defaultdict(list)
    for slot in slots:
        records = cleaning.casebook.records(slot.visit.name, slot.form.name, with_removed=True)
        records_by_owner[slot.form.owner] += records

    signings = []
    for owner in TO_SIGN:
        by_record = {record: cleaning.marks(record).signatures for record in records_by_owner[owner]}
        if casebook_signing := _latest_casebook_signing(by_record):
            signings.append(casebook_signing)
        for record, record_signings in by_record.items():
            if record.removed_at or not record_signings:
                continue
            signature, holds = record_signings[-1]
            if signature.meaning == FORM_MEANING:
                signings.append((signature, holds))
    return signings


def _latest_casebook_signing(by_record: dict[Record, list[Signing]]) -> Signing | None:
    """A casebook's signature is void once one of its forms has been changed, removed or added."""
    signatures = []
    for signings in by_record.values():
        signatures += [signature for signature, _ in signings if signature.meaning != FORM_MEANING]
    if not signatures:
        return None
    latest = max(signatures, key=lambda signature: signature.pk)

    def is_unchanged(record: Record) -> bool:
        for signature, holds in by_record[record]:
            if signature.signing == latest.signing:
                return holds
        # The signing left this record out. That is fine if it is a draft, removed, or was locked by then.
        return not record.is_submitted or bool(record.removed_at) or record.saved_at < latest.at

    return latest, all(is_unchanged(record) for record in by_record)
