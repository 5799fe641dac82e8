"""The signatures to show for a subject as a whole."""

from collections import defaultdict
from collections.abc import Iterable

from crfs.definitions.permissions import TO_SIGN
from crfs.models import Attestation, Record
from crfs.scheduling.slots import Slot
from crfs.selectors.standing import Standing

FORM_MEANING = "I have reviewed this form, and it is complete and accurate."
# By who enters the forms.
CASEBOOK_MEANINGS = {
    "site": "I have reviewed this subject's casebook, and it is complete and accurate.",
    "assessor": "I have reviewed this subject's blinded interviews, and they are complete and accurate.",
}

Signing = tuple[Attestation, bool]


def signings_of(standing: Standing, slots: Iterable[Slot]) -> list[Signing]:
    """Judged on these slots alone, so that a hidden form's change does not show."""
    records: dict[str, list[Record]] = defaultdict(list)
    for slot in slots:
        records[slot.form.owner] += standing.casebook.records(
            slot.visit.name, slot.form.name, with_removed=True
        )
    found = []
    for owner in TO_SIGN:
        signatures = {record: standing.marks(record).signatures for record in records[owner]}
        found += _of_casebook(signatures)
        found += [
            latest
            for record, made in signatures.items()
            for latest in made[-1:]
            if latest[0].meaning == FORM_MEANING and not record.removed_at
        ]
    return found


def _of_casebook(signatures: dict[Record, list[Signing]]) -> list[Signing]:
    """The latest. It is void once a form has been changed, removed or added."""
    made = [each for some in signatures.values() for each, _ in some if each.meaning != FORM_MEANING]
    if not made:
        return []
    latest = max(made, key=lambda each: each.pk)

    def is_as_it_was(record: Record) -> bool:
        for signature, holds in signatures[record]:
            if signature.signing == latest.signing:
                return holds
        # Outside the signing: a draft, or removed or locked at the time, or else new.
        return not record.is_submitted or bool(record.removed_at) or record.saved_at < latest.at

    return [(latest, all(map(is_as_it_was, signatures)))]
